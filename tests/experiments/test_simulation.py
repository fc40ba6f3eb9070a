import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import kargar_model as km
from kargar_model.experiments.simulation import STATISTICS
from kargar_model.stepping import runner
from kargar_model.stepping.normals import fill_normals


def test_a_burn_in_may_be_longer_than_what_follows(baseline):
    whole, tail = (km.simulate(baseline, paths=2, keep_paths=2, quarters=50 - n, burn_in=n) for n in (0, 45))
    assert tail["x"].values.tolist() == whole["x"].values[:, 45:].tolist()


def test_the_engine_agrees_with_a_plain_loop_on_the_exact_solution(baseline):
    result = km.simulate(
        baseline, paths=5, quarters=60, burn_in=3, steps_per_quarter=3, keep_paths=5, seed=4, start=(0.45, 0.6)
    )
    x, y, z, states = np.full(5, 0.45), np.full(5, 0.6), np.empty((2, 5)), []
    for step in range(63 * 3):
        fill_normals(4, 0, step // 2, z[0], z[1])
        q = baseline.at(x, y)
        if step % 3 == 0:
            states.append(q | {"x": x, "y": y})
        x, y = (
            state + q[f"drift_{name}"] / 12 + q[f"diffusion_{name}"] * z[step % 2] / 12**0.5
            for name, state in (("x", x), ("y", y))
        )
    for name in STATISTICS:
        plain = np.array([state[name] for state in states[3:]]).T
        assert result[name].values == pytest.approx(plain, rel=2e-4)
        assert result[f"{name}_mean"].values == pytest.approx(plain.mean(axis=1), rel=2e-4)
        assert result[f"{name}_sd"].values == pytest.approx(plain.std(axis=1), rel=0.03)
    assert result["binding_A_mean"].values == pytest.approx(result["binding_A"].mean("quarter").values, abs=1 / 59)


def test_bits_depend_on_neither_threads_nor_the_number_of_paths_nor_segments(baseline, monkeypatch):
    many = km.simulate(baseline, paths=700, quarters=101, threads=3, keep_paths=130)
    xr.testing.assert_identical(many, km.simulate(baseline, paths=700, quarters=101, threads=1, keep_paths=130))
    monkeypatch.setattr(runner, "SEGMENT", 7)
    few = km.simulate(baseline, paths=131, quarters=101, keep_paths=130)
    xr.testing.assert_equal(few, many.isel(path=slice(131)))
    assert not np.array_equal(few["x_mean"], km.simulate(baseline, paths=131, quarters=101, seed=1)["x_mean"])


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("baseline", {}),
        ("tight_margin", {}),
        ("no_margin", {}),
        ("leverage_cap", {}),
        ("equal_risk_aversion", {}),
        ("baseline", {"entry": "exact"}),
    ],
)
def test_long_simulations_agree_with_the_long_run(solved, preset, changes):
    solution = solved(preset, **changes)
    result, table = (
        km.simulate(solution, paths=1024, quarters=6000, burn_in=3000, steps_per_quarter=2),
        solution.long_run(),
    )
    assert result["pulled_back"].sum() == 0
    for name in (*STATISTICS, "binding_A", "binding_B"):
        mean, sd = table.loc[name, ["mean", "sd"]]
        samples = [(result[f"{name}_mean"].values, mean)]
        if name in STATISTICS:
            samples.append((result[f"{name}_sd"].values ** 2 + (samples[0][0] - mean) ** 2, sd**2))
        for values, expected in samples:
            assert values.mean() == pytest.approx(
                expected, abs=4 * values.std() / 32 + 1e-6 * (name not in STATISTICS)
            ), name


def test_the_comparison_gives_the_reference_rows(baseline):
    result = km.compare(baseline)
    assert result["risk_premium_sd"].mean("path").values == pytest.approx([0.001729, 0.001588], rel=5e-3)
    share, error = result.shares.to_numpy().T
    assert np.all(np.abs(share - [0.156, 0.081]) < 4 * error) and error.max() < 0.003
    assert result.to_xarray().attrs["gamma_R"] == pytest.approx(3.23239, rel=1e-5)


def test_the_standard_errors_of_the_shares_match_their_spread_over_seeds(baseline):
    data = km.compare(baseline, paths=8000, quarters=300).to_xarray()
    groups = [km.Comparison(data.isel(path=slice(k, None, 80))).shares.to_numpy() for k in range(80)]
    assert np.std(groups, axis=0)[:, 0] == pytest.approx(np.mean(groups, axis=0)[:, 1], rel=0.25)


def test_the_pooled_intermediary_can_be_set(solved):
    result = km.compare(km.Params(alpha_R=0), paths=4000)
    assert result.shares["share"].tolist() == pytest.approx([0.51, 0.30], abs=0.015)
    pooled = km.representative(solved(gamma_R=3.0, psi_R=1.2, max_leverage_R=4.0))
    assert (pooled.gamma_B, pooled.psi_A, pooled.max_leverage_B, pooled.alpha_B) == (3, 1.2, 4, 10)


def test_the_tables_error_is_small_and_reported(baseline):
    result = km.simulate(baseline, paths=64, keep_paths=64, quarters=1000)
    table, _ = runner.table_for(baseline)
    gap = table.at(result["x"].values, result["y"].values)["risk_premium"] - result["risk_premium"].values
    measured = np.sqrt((gap**2).mean()) / float(result["risk_premium"].std())
    assert measured < 5e-3 and result.attrs["table_error"] == pytest.approx(measured, rel=0.5)


def test_returns_have_the_models_premium_and_volatility(baseline):
    result = km.simulate(baseline, paths=500, keep_paths=500, quarters=400, steps_per_quarter=2)
    surprise = result["excess_return"] - result["risk_premium"] / 4 - result["volatility"] / 2 * result["shock"]
    assert float(surprise.mean()) == pytest.approx(0, abs=3e-5)
    assert float(surprise.std()) < 0.03 * float(result["excess_return"].std())
    assert float(result["dividend_growth"].std()) == pytest.approx(0.035 / 2, rel=0.01)
    assert result["log_dividend"].diff("quarter").values == pytest.approx(result["dividend_growth"].values[:, :-1])


def test_steps_that_leave_the_square_are_pulled_back_and_counted(baseline):
    table, _ = runner.table_for(baseline)
    result = runner.run(table, runner.Plan((0.4, 0.6), 50, 40, seed=0, period=400.0, keep=50))
    on_edge = ((result.trace[:2, :, 1:] == 0) | (result.trace[:2, :, 1:] == 1)).any(axis=0)
    assert result.trace[:2].min() >= 0 and result.trace[:2].max() <= 1
    assert result.pulled_back.tolist() == on_edge.sum(axis=1).tolist() and on_edge.any()


@pytest.mark.parametrize("start", [(0, 0), (1, 1), (0, 1), (1, 0)])
def test_paths_can_start_on_a_corner(solved, start):
    result = km.simulate(solved(entry="exact"), paths=8, quarters=50, start=start)
    assert all(np.isfinite(values).all() for values in result.values())


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 0},
        {"paths": 10**9},
        {"quarters": 2.5},
        {"seed": -1},
        {"start": (2, 0)},
        {"start": 0.4},
        {"threads": 0},
        {"keep_paths": 19_000},
    ],
)
def test_bad_options_are_refused(baseline, options):
    with pytest.raises(km.InputError):
        km.simulate(baseline, **options)


@pytest.mark.slow
def test_ctrl_c_stops_a_long_run_and_leaves_no_file(tmp_path):
    command = [
        sys.executable,
        "-m",
        "kargar_model",
        "simulate",
        "--params",
        "baseline",
        "--paths",
        "1000000",
        "--quarters",
        "9000000",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("s left" in line for line in process.stderr)
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 130
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())
