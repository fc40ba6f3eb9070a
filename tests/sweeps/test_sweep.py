import os

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from robustness import error_against

import kargar_model as km
from kargar_model.sweeps import batches, chunk
from kargar_model.sweeps.grid import make_grid

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
AXES = {"alpha_A": [9.8, 10, 10.2, 40], "gamma_A": {"start": 2.45, "stop": 2.55, "num": 2}}


@pytest.mark.parametrize("method", ["fitted", "global"])
def test_batched_points_equal_single_solves_and_a_failure_spoils_nothing(method, monkeypatch, tmp_path):
    """Only the anchor, and the two points that have no equilibrium, are solved by themselves."""
    singles = []
    monkeypatch.setattr(chunk, "_on_host", lambda *a, real=chunk._on_host, **k: singles.append(1) or real(*a, **k))
    km.sweep(km.Params(method=method), AXES, batch_size=16, out=tmp_path / "sweep.h5")
    assert len(singles) == 3 and os.listdir(tmp_path) == ["sweep.h5"]
    result = km.load(tmp_path / "sweep.h5")
    with xr.open_dataset(tmp_path / "sweep.h5") as data:
        assert data["status"].dims == ("alpha_A", "gamma_A")
        assert data["status"][:, 0].values.tolist() == ["solved" if method == "fitted" else "inaccurate"] * 3 + [
            "failed"
        ]
        assert data["cause"][3, 1] == "no_unique_regime" and np.isnan(data["risk_premium_mean"][3]).all()
    for point in ({"alpha_A": 9.8, "gamma_A": 2.55}, {"alpha_A": 10.2, "gamma_A": 2.45}):
        ours, single, row = (
            result.solution(**point),
            km.solve(km.Params(method=method, **point)),
            result.to_xarray().sel(point),
        )
        assert ours.params == single.params and ours.warnings == single.warnings
        assert error_against(ours, single) < (1e-5 if method == "fitted" else 1e-9)
        assert ours.error_estimate == row["error_estimate"]
        assert ours.error_estimate <= 1e-5 or ours.error_estimate == pytest.approx(single.error_estimate, rel=1e-3)
        assert [row["x_steady"], row["y_steady"]] == pytest.approx(single.steady_state, rel=1e-5)
        assert [row["risk_premium_mean"], row["risk_premium_sd"]] == pytest.approx(
            single.long_run().loc["risk_premium", ["mean", "sd"]].tolist(), rel=1e-5
        )
    with pytest.raises(km.SolveError, match="alpha_A allows"):
        result.solution(alpha_A=40, gamma_A=2.45)
    with pytest.raises(km.InputError, match="2 points match"):
        result.solution(alpha_A=10)


@pytest.mark.slow
def test_results_depend_on_neither_batching_nor_order_even_across_layouts():
    points = [{"alpha_A": a, "alpha_B": 0} for a in (0, 9.7, 9.9, 10.1, 10.3, 10.5, 15)] + [
        {"gamma_B": 4, "max_leverage_A": 9}
    ]
    batched, plain = km.sweep(km.Params(), points), km.sweep(km.Params(), points[::-1], batch_size=1)
    assert (batched["status"] == "solved").all() and batched["alpha_A"].values[-1] == 10
    for name in ("risk_premium_mean", "risk_premium_sd", "x_steady", "leverage_B_mean"):
        assert batched[name].values == pytest.approx(plain[name].values[::-1], rel=1e-5)
    assert batched.solution(point=6).params.alpha_A == 15


def test_a_sweep_can_compare_with_the_representative_model(solved):
    result = km.sweep(km.Params(paths=300, quarters=200), {"entry": ["paper"], "alpha_A": [10]}, compare=True)
    expected = km.compare(solved(paths=300, quarters=200)).shares
    assert [result[name].item() for name in ("heterogeneity_sd", "heterogeneity_sd_se")] == pytest.approx(
        expected.loc["sd"].tolist(), rel=1e-4
    )
    assert result.solution(entry="paper").params.entry == "paper"


def test_batches_are_sized_to_the_memory_budget():
    sizes = [batches.Batcher("gpu", None, memory).size_for(480, 1000) for memory in (0.01, 0.25, 1, 80)]
    assert sizes == [2, 64, 512, 1024]
    assert batches.Batcher("cpu", 5, 1).size_for(480, 1000) == 5


@given(st.integers(1, 40), st.integers(1, 12))
def test_chunks_partition_the_grid(rows, columns):
    grid = make_grid(
        km.Params(), {"alpha_A": {"start": 5, "stop": 12, "num": rows}, "gamma_B": list(np.linspace(4, 7, columns))}
    )
    assert sorted(index for each in grid.chunks for index in each) == list(range(rows * columns))
    assert max(map(len, grid.chunks)) - min(map(len, grid.chunks)) <= 1


@pytest.mark.parametrize("container", [np.array, list, pd.Series, pd.Index, xr.DataArray, jax.numpy.asarray])
def test_a_float32_axis_holds_the_decimals_that_were_written(container):
    assert make_grid(km.Params(), {"alpha_A": container(np.float32([9.1, 10.3]))}).columns == {"alpha_A": [9.1, 10.3]}


def test_float32_ranges_and_points_hold_them_too():
    first, last = np.float32([9.1, 10.3])
    for spec in ({"alpha_A": {"start": first, "stop": last, "num": 2}}, [{"alpha_A": first}, {"alpha_A": last}]):
        assert make_grid(km.Params(), spec).columns == {"alpha_A": [9.1, 10.3]}


def test_a_float32_axis_is_selected_in_either_precision():
    result = km.sweep(km.Params(order=8, tolerance=1e-2), {"alpha_A": np.float32([9.1, 10.3])})
    assert result["status"].sel(alpha_A=9.1) == "solved"
    assert [result.solution(alpha_A=value).params.alpha_A for value in (9.1, np.float32(9.1))] == [9.1, 9.1]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (None, "at least one axis"),
        ({"alpha_a ": 3}, "alpha_A: an axis is a list"),
        ({"alpha_A": np.array(3.0)}, "alpha_A: an axis is a list"),
        ({"alfa_A": [1]}, "Did you mean alpha_A"),
        ({"order": [10, 20]}, "not a model parameter"),
        ({"alpha_A": [8, 8.0]}, "a value twice"),
        ({"sigma_D": [0.03, 3.5]}, "for 3.5% write 0.035"),
        ({"share_A": [0.5], "share_B": [0.2, 0.6]}, "must be below 1"),
        ({"rho": {"start": 0, "stop": 0.1}}, "start, stop and num"),
        ({"rho": {"start": 0, "stop": 0.1, "num": 10**12}}, "num a whole number"),
        (
            {name: {"start": 2, "stop": 3, "num": 9000} for name in ("gamma_A", "gamma_B", "gamma_C")},
            "the limit is 1,000,000",
        ),
        ({"points": [{"rho": 0.01}], "kappa": [0.01]}, "not both"),
    ],
)
def test_bad_grids_are_refused(grid, words):
    with pytest.raises(km.InputError, match=words):
        km.sweep(km.Params(), grid)
