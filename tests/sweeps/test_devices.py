"""The device's program, and what is said when there is no device."""

import json
import os
import re
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import kargar_model as km
from kargar_model.models.devices import find_devices
from kargar_model.models.kargar.economy import economy_of
from kargar_model.solving.solution import solved_of
from kargar_model.solving.solver import find_outcome
from kargar_model.sweeps import chunk, resources
from kargar_model.sweeps.batches import Batcher
from solvers.adaptive.problem import Problem, square
from solvers.backends.backend import quiet_numerics
from solvers.batches import running
from solvers.batches.anchor import Candidate
from solvers.batches.program import finish_batch, guide_of
from solvers.collocation import batch
from solvers.collocation.newton import NewtonResult
from solvers.estimates.accuracy import inspect
from solvers.patches.field import Field
from tests.solvers.alleles import Alleles

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")


@pytest.fixture(scope="module")
def anchor():
    params = km.Params()
    with quiet_numerics():
        candidate = Candidate(economy_of(params), find_outcome(params), params)
        return candidate.anchor(candidate.rungs_needed())


@pytest.mark.slow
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


@pytest.mark.slow
def test_statistics_that_the_device_doubts_are_left_to_the_host(monkeypatch):
    def doubting(*arguments, real=running.run_program):
        result = real(*arguments)
        return result._replace(mean=np.nan * result.mean, has_moments=0 * result.has_moments)

    monkeypatch.setattr(running, "run_program", doubting)
    monkeypatch.setattr(resources, "_has_one_cpu_device", lambda _: False)
    monkeypatch.setattr(chunk, "_on_host", None)
    result = km.sweep(km.Params(), {"alpha_A": [9.9, 10, 10.1]}, batch_size=16)
    assert result["risk_premium_mean"][1] == pytest.approx(0.0100512, rel=1e-5)


@pytest.mark.slow
def test_the_whole_program_lowers_for_cuda_with_no_host_callback(anchor):
    with quiet_numerics():
        guide = guide_of(anchor, 1e-5)
    with jax.enable_x64(True):
        traced = jax.jit(partial(finish_batch, anchor.model)).trace(guide, np.tile(anchor.model.parameters, (256, 1)))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and not re.search(r"custom_call|stablehlo\.(infeed|outfeed|send|recv)", text)


ON_TWO_DEVICES = """
import json, warnings, jax, kargar_model as km
from solvers.collocation import batch
from solvers.backends import programs
from solvers.adaptive import problem
warnings.simplefilter("error", km.AccuracyWarning)
calls = []

def watch(owner, name, describe):
    def watched(*arguments, real=getattr(owner, name), **options):
        result = real(*arguments, **options)
        calls.append(describe(result))
        return result
    setattr(owner, name, watched)

def where_and_how_many(flags):
    (device,) = flags.devices()
    return device.id, int(flags.sum())

def second_device_as_the_card(backend, real=jax.local_devices):
    return real(backend="cpu")[backend == "gpu" :]
"""


def on_two_devices(folder, code):
    """What `code` leaves in `found`, and the calls that it watched. Watching changes no argument and no result."""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-c", f"{ON_TWO_DEVICES}{code}print(json.dumps([found, calls]))"]
    return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | flags))


SWEEP = """
watch(programs.Program, "__call__", lambda result: where_and_how_many(result.is_solved & result.has_moments))
result = km.sweep(km.Params(), {"alpha_A": {"start": 9.8, "stop": 10.2, "num": 128}}, **options)
found = [result[name].values.tolist() for name in ("alpha_A", "status", "risk_premium_mean", "x_steady")]
"""


def assert_as_single_solves(alphas, statuses, premiums, steady_states):
    assert set(statuses) == {"solved"}
    for k in range(0, 128, 14):  # Every batch of 16 has one of these.
        single = km.solve(km.Params(alpha_A=alphas[k]))
        assert premiums[k] == pytest.approx(single.long_run().loc["risk_premium", "mean"], rel=1e-5)
        assert steady_states[k] == pytest.approx(single.steady_state.x, rel=1e-5)


@pytest.mark.slow
def test_the_batch_program_runs_on_two_host_devices_at_the_defaults(tmp_path):
    """The host solves the first sweep, while both devices compile."""
    first = """
import os
os.environ["JAX_COMPILATION_CACHE_DIR"] = "cache"
from solvers.batches import running
early = km.sweep(km.Params(), {"alpha_A": {"start": 9.8, "stop": 10.2, "num": 128}})
assert (early["status"] == "solved").all() and [each.is_alive() for each in running._compilations.values()] == [1, 1]
for each in running._compilations.values():
    each.join()
options = {}
"""
    found, calls = on_two_devices(tmp_path, first + SWEEP)
    assert sorted(calls) == [[0, 16]] * 4 + [[1, 16]] * 4
    assert_as_single_solves(*found)


@pytest.mark.slow
def test_a_sweep_succeeds_through_the_path_of_a_gpu(tmp_path):
    """The second host device stands in for the card."""
    code = "jax.local_devices = second_device_as_the_card; options = {'device': 'gpu', 'batch_size': 16}"
    found, calls = on_two_devices(tmp_path, code + SWEEP)
    assert calls == [[1, 16]] * 8
    assert_as_single_solves(*found)


@pytest.mark.slow
def test_a_solve_succeeds_through_the_path_of_a_gpu(tmp_path, reference):
    """The second host device stands in for the card. Every Newton solve converges there, and none on the host."""
    code = f"""
jax.local_devices = second_device_as_the_card
watch(batch, "newton_batch", lambda result: where_and_how_many(result.converged))
watch(problem, "newton", lambda result: "host")
solution = km.solve(km.Params(), device="gpu")
x, y = {reference["x"].tolist()}, {reference["y"].tolist()}
found = solution.error_estimate, solution.at(x, y)["risk_premium"].tolist()
"""
    (estimate, premiums), calls = on_two_devices(tmp_path, code)
    assert len(calls) >= 3 and calls == [[1, 1]] * len(calls)
    assert estimate <= 1e-5 and premiums == pytest.approx(reference["risk_premium"], abs=1e-5 * max(premiums))


@pytest.mark.parametrize("first_line", ["", "import jax.numpy; jax.numpy.ones(1)"])
def test_jax_starts_with_preallocation_off_in_a_sweep_of_a_users_model(tmp_path, first_line):
    equations = "lambda s, u, p: ({'V': p.a - u.V}, {'drift_x': 0.5 - s.x, 'diffusion_x': [s.x * (1 - s.x)]})"
    model = f"km.Model({equations}, dict(x=km.State(0, 1)), dict(V=0.0), dict(a=1))"
    (tmp_path / "own.py").write_text(f"import kargar_model as km\n{first_line}\nmodel = {model}\n")
    (tmp_path / "grid.toml").write_text("[sweep]\na = [1, 2]\n")
    code = "from kargar_model.cli import main; main()"
    arguments = "sweep", "--model", "own.py", "--params", "grid.toml", "--device", "gpu"
    result = starting_jax(tmp_path, code, *arguments)
    assert result.stdout.split() == ["false"] and "No GPU is visible" in result.stderr


def test_jax_starts_with_preallocation_off_when_anything_is_first_traced(tmp_path):
    code = "import solvers.backends.runtime as r; r.own_jax_settings().__enter__(); print(os.getenv(name))"
    assert starting_jax(tmp_path, code).stdout.split() == ["false", "None"]


def starting_jax(folder, code, *arguments):
    """Prints the setting as JAX's first client is made, which is when a card's memory would be taken."""
    watching = """
import os, sys
from jax._src import xla_bridge
name = "XLA_PYTHON_CLIENT_PREALLOCATE"
def start(platform, real=xla_bridge._init_backend):
    print(os.getenv(name), file=sys.__stdout__)
    return real(platform)
xla_bridge._init_backend = start
"""
    command, variables = [sys.executable, "-c", watching + code, *arguments], os.environ | {"JAX_PLATFORMS": "cpu"}
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def test_a_program_runs_on_the_device_that_it_is_given(tmp_path):
    code = """
import jax, numpy as np
from solvers.backends.programs import Program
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
    """A stand-in fails for the device."""
    monkeypatch.setattr(batch, "newton_batch", lambda k, g, p, starts, *_: NewtonResult(starts, [1.0], [20], [False]))
    guess = Field.from_vector(square(8), np.zeros(2 * 81))
    monkeypatch.setattr("solvers.adaptive.problem.march", None)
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
