"""The device's program, and what is said when there is no device."""

import os
import re
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import kargar_model as km
from kargar_model.model.economy import economy_of
from kargar_model.solving.devices import find_devices
from kargar_model.solving.solution import solved_of
from kargar_model.solving.solver import find_outcome
from kargar_model.sweeps import chunk
from kargar_model.sweeps.batches import Batcher
from solvers import batch
from solvers.backend import quiet_numerics
from solvers.batches import running
from solvers.batches.anchor import Candidate
from solvers.batches.program import finish_batch, guide_of
from solvers.deciding.problem import Problem, square
from solvers.field import Field
from solvers.measuring.accuracy import inspect
from solvers.newton import NewtonResult
from tests.solvers.alleles import Alleles

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")


@pytest.fixture(scope="module")
def anchor():
    params = km.Params()
    with quiet_numerics():
        candidate = Candidate(economy_of(params), find_outcome(params), params)
        return candidate.anchor(candidate.rungs_needed())


def test_a_row_depends_on_no_other_and_wrong_regimes_are_caught(anchor):
    changes = [{"alpha_A": 9.6}, {"alpha_B": 13}, {"gamma_A": 2.6, "kappa": 0.016}, {"alpha_A": 25}, {"entry": "exact"}]
    rows = np.array([economy_of(km.Params(**each)) for each in changes] + [[np.nan] * 17])
    finish = partial(running.finish_all, anchor, tolerance=1e-5, size=16, devices=find_devices("cpu"))
    together, alone = finish(rows), finish(rows[[2, 0]])
    assert together.is_solved[[0, 1, 2, 3, 5]].tolist() == [True, False, True, False, False]
    for mine, theirs in zip(together, alone, strict=True):
        assert np.array_equal(mine[[2, 0]], theirs)
    single = km.solve(km.Params(**changes[2]))
    assert together.has_steady_state[2] and together.has_moments[2]
    assert together.at_rest[2] == pytest.approx(
        [*single.steady_state, *map(float, single.at(*single.steady_state).values())], 1e-5, 1e-9
    )
    assert together.mean[2] == pytest.approx(single.long_run()["mean"].values, rel=1e-5, abs=1e-8)
    assert together.sd[2] == pytest.approx(single.long_run()["sd"].values, rel=1e-4, abs=1e-8)
    # A batch has meshes of its own, so its estimate is held to its own true error.
    exact = solved_of(km.solve(single.params, tolerance=1e-9))
    error = inspect(exact.economy, exact.field).distance(
        exact.economy, Field.from_vector(anchor.fine.layout, together.vector[2])
    )
    assert error / 3 <= together.estimate[2] <= 1e-5


def test_statistics_that_the_device_doubts_are_left_to_the_host(monkeypatch):
    def doubting(*arguments, real=running.run_program):
        result = real(*arguments)
        return result._replace(mean=np.nan * result.mean, has_moments=0 * result.has_moments)

    monkeypatch.setattr(running, "run_program", doubting)
    monkeypatch.setattr(chunk, "find_outcome", None)
    result = km.sweep(km.Params(), {"alpha_A": [9.9, 10, 10.1]}, batch_size=16)
    assert result["risk_premium_mean"][1] == pytest.approx(0.0100512, rel=1e-5)


def test_the_whole_program_lowers_for_cuda_with_no_host_callback(anchor):
    with quiet_numerics():
        guide = guide_of(anchor, 1e-5)
    with jax.enable_x64(True):
        traced = jax.jit(partial(finish_batch, anchor.model)).trace(guide, np.tile(anchor.model.parameters, (256, 1)))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and not re.search(r"custom_call|stablehlo\.(infeed|outfeed|send|recv)", text)


def test_four_devices_all_get_work_at_the_defaults(tmp_path):
    """A stand-in answers for the program, which would be compiled once for each device."""
    code = """
import jax, numpy as np, kargar_model as km
from solvers.batches import program, running
used = []
def rejecting(_, guide, parameters, device):
    assert guide.rest.devices() == {device}
    used.append(device.id)
    return program.Finished(*np.zeros((len(program.Finished._fields), len(parameters))))
running.run_program = rejecting
km.sweep(km.Params(alpha_A=0, alpha_B=0), {"gamma_B": {"start": 5, "stop": 6, "num": 128}})
assert np.bincount(used).tolist() == [2, 2, 2, 2], used
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | flags, check=True)


def test_a_program_runs_on_the_device_that_it_is_given(tmp_path):
    code = """
import jax, numpy as np
from solvers.programs import Program
for attempt in range(2):
    program = Program(lambda z: 2 * z, "double")
    assert [program(np.ones(2), device=each).devices() for each in jax.devices()] == [{each} for each in jax.devices()]
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | flags, check=True)


def test_a_sweep_compiles_nothing_that_too_few_points_wait_for(monkeypatch):
    monkeypatch.setattr(running, "run_program", None)
    positions = np.linspace(0, 1, 200)[:, None]
    points = [km.Params(alpha_A=9 if at < 0.75 else 0, alpha_B=0, gamma_B=5 + at) for (at,) in positions]
    sites = Batcher("cpu", None, 1.0).surveyed(points, positions, total=1000, worthwhile=600).sites
    assert {(site.topology[0], site.anchor is not None) for site in sites} == {((1, 0), True), ((0,), False)}


def test_a_lowered_batch_size_is_explained(caplog):
    assert Batcher("gpu", 4000, 0.5).size_for(480, 1000) == 255
    assert "255 points and not 4,000" in caplog.text and "0.5 GB" in caplog.text


def test_newton_on_a_device_is_retried_on_the_host(monkeypatch):
    monkeypatch.setattr(batch, "newton_batch", lambda k, g, p, starts, *_: NewtonResult(starts, [1.0], [20], [False]))
    guess = Field.from_vector(square(8), np.zeros(2 * 81))
    monkeypatch.setattr("solvers.deciding.problem.march", None)
    assert np.array_equal(
        Problem(Alleles(), on_device=True).solve(guess).vector, Problem(Alleles()).solve(guess).vector
    )


@pytest.mark.parametrize(
    ("kind", "error", "words"),
    [
        ("cpu", RuntimeError("Unable to initialize backend 'cuda': out of memory"), "out of memory.*JAX_PLATFORMS=cpu"),
        ("gpu", AssertionError(), "No GPU is visible to JAX: none of its platforms"),
    ],
)
def test_errors_give_jaxs_reason_and_no_card_is_filled(monkeypatch, kind, error, words):
    def failing(backend):
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false" or pytest.fail("It would take most of a card.")
        raise error

    monkeypatch.setattr(jax, "local_devices", failing)
    with pytest.raises(km.InputError, match=words):
        find_devices(kind)
    assert "XLA_PYTHON_CLIENT_PREALLOCATE" not in os.environ


@pytest.mark.parametrize(("device", "status", "words"), [("cpu", 0, ""), ("gpu", 2, "JAX_PLATFORMS=cuda")])
def test_a_cpu_command_does_not_start_cuda(tmp_path, device, status, words):
    command = [sys.executable, "-m", "kargar_model", "solve", "--params", "no_margin", "--device", device]
    variables = os.environ | {"JAX_PLATFORMS": "cuda", "JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert result.returncode == status and words in result.stderr
