"""Files, figures, simulations, sensitivities, sweeps and commands, for users' models."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import kargar_model as km
from kargar_model.sweeps import chunk, resources
from kargar_model.sweeps.store import ChunkStore


def somewhere(solution):
    rng = np.random.default_rng(0)
    return {name: rng.uniform(*ends, 50) for name, ends in solution.region.items()}


@pytest.mark.parametrize("name", ["disasters", "habit", "default", "intermediaries", "uncertainty", "kargar"])
def test_a_file_holds_the_whole_solution(answer, name, tmp_path):
    solution, path = answer(name), tmp_path / "model.h5"
    solution.save(path)
    km.load(path).save(path)
    loaded, states = km.load(path), somewhere(solution)
    assert (loaded.warnings, loaded.params, repr(loaded)[:200]) == ((), solution.params, repr(solution)[:200])
    for quantity, values in solution.at(**states).items():
        assert loaded.at(**states)[quantity] == pytest.approx(values, abs=1e-7 * np.abs(values).max())
    if name != "default":
        assert loaded.long_run().equals(solution.long_run()) and loaded.steady_state == solution.steady_state
    with xr.open_dataset(path, engine="h5netcdf") as data:
        xr.testing.assert_allclose(data, solution.to_xarray(), atol=1e-7)


@pytest.mark.slow
def test_a_file_is_read_in_a_process_that_can_run_no_model(answer, tmp_path):
    """Unpickling, the gallery and JAX are all out of reach there."""
    answer("disasters").save(tmp_path / "model.h5")
    code = """
import sys
import warnings
sys.modules["jax"] = sys.modules["kargar_model.custom.gallery"] = None
import kargar_model as km, xarray, kargar_model.solving.model_solution
def refuse(event, _):
    assert event != "pickle.find_class"
sys.addaudithook(refuse)
print(km.load("model.h5").at(lam=0.1)["price_dividend_ratio"])
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert float(printed) == pytest.approx(34.6901386, rel=1e-7)


def test_the_stored_fixture_opens():
    solution = km.load(Path(__file__).parents[1] / "data/format_2/model_solution.h5")
    assert solution.at(lam=0.1)["price_dividend_ratio"] == pytest.approx(34.6901386, rel=1e-8)
    assert solution.long_run().loc["lam", "mean"] == pytest.approx(0.0355)


def test_crossing_constraints_are_fitted_and_stored(tmp_path):
    """The flow is made so that f = min(a, 0)³ + min(b, 0)³, whose third derivatives jump on two lines that cross."""

    def two_kinks(s, u, p):
        a, b = s.x - 0.3 - 0.2 * s.y, s.y - 0.3 - 0.3 * s.x
        a, b = km.xp.where(s.binds("a", a), a, 0), km.xp.where(s.binds("b", b), b, 0)
        in_x, in_y = 0.1 * s.x * (1 - s.x), 0.1 * s.y * (1 - s.y)
        flow = a**3 + b**3 - 6 * in_x * (a + 0.09 * b) - 6 * in_y * (0.04 * a + b)
        return {"f": flow - u.f + in_x * u.f_x_x + in_y * u.f_y_y}, {"exact": a**3 + b**3}

    solution = km.Model(two_kinks, {"x": km.State(0, 1), "y": km.State(0, 1)}, {"f": 0.0}).solve(1e-7)
    found = solution.at(**somewhere(solution))
    assert (found["binding_a"] & found["binding_b"]).any() and found["f"] == pytest.approx(found["exact"], abs=1e-8)
    solution.save(tmp_path / "cut.h5")
    states = somewhere(solution)
    for name, values in km.load(tmp_path / "cut.h5").at(**states).items():
        assert values == pytest.approx(solution.at(**states)[name], abs=1e-6)


def test_a_loaded_solution_starts_another_but_has_no_derivatives(answer, gallery, tmp_path):
    answer("disasters").save(tmp_path / "a.h5")
    loaded = km.load(tmp_path / "a.h5")
    again = gallery("disasters").solve(parameters=loaded.params, start=loaded)
    assert again.at(0.1)["g"] == pytest.approx(loaded.at(0.1)["g"], rel=1e-8)
    with pytest.raises(km.InputError, match="needs the model's code"):
        km.sensitivities(loaded)


@pytest.mark.parametrize(("name", "parameter"), [("habit", "gamma"), ("intermediaries", "m"), ("uncertainty", "phi")])
def test_sensitivities_match_differences(answer, gallery, name, parameter):
    solution = answer(name)
    step, rest = 1e-3 * solution.params[parameter], solution.steady_state
    up, down = (gallery(name).solve(parameters={parameter: solution.params[parameter] + h}) for h in (step, -step))
    derivatives = km.sensitivities(solution, parameter)
    quantity = "premium" if "premium" in solution.names else "sharpe_ratio"
    for found, read in (
        (derivatives.at(**rest)[quantity][0], lambda each: each.at(**rest)[quantity]),
        (derivatives.steady_state().loc[quantity, parameter], lambda each: each.at(**each.steady_state)[quantity]),
        (derivatives.long_run().loc[quantity, ("mean", parameter)], lambda each: each.long_run().loc[quantity, "mean"]),
    ):
        assert found == pytest.approx((read(up) - read(down)) / (2 * step), rel=2e-4)


@pytest.mark.parametrize(
    ("name", "quantity"), [("disasters", "g"), ("intermediaries", "binding_equity"), ("uncertainty", "price")]
)
def test_simulations_agree_with_the_long_run(answer, name, quantity):
    solution = answer(name)
    paths = km.simulate(solution, paths=200, quarters=2000, burn_in=800)
    means = paths[f"{quantity}_mean"]
    assert abs(means.mean() - solution.long_run().loc[quantity, "mean"]) < 4 * means.std() / 200**0.5
    assert paths.attrs["table_error"] < 1e-3


def test_a_path_depends_on_its_seed_alone(answer):
    few, many = (answer("habit").simulate(paths=n, quarters=1100, keep_paths=n, threads=n // 60) for n in (70, 130))
    xr.testing.assert_equal(few, many.isel(path=slice(70), kept_path=slice(70)))


def test_paths_stop_at_a_free_edge_as_often_as_they_should(answer):
    solution = answer("default")
    paths = km.simulate(solution, start={"delta": 0.03}, paths=4000, quarters=20, steps_per_quarter=128, keep_paths=3)
    gap, drift, spread = np.log(solution.edges["delta"][0] / 0.03), -0.005 * 5, 0.1 * 5**0.5
    chance = norm.cdf((gap - drift) / spread) + np.exp(-gap) * norm.cdf((gap + drift) / spread)
    assert paths["stopped"].mean() == pytest.approx(chance, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "grid", "at"),
    [
        ("intermediaries", {"m": [3.9, 4, 4.1], "sigma": [0.089, 0.091]}, {"x": 0.1}),
        ("default", {"tau": [0.19, 0.2, 0.205, 0.21]}, {"delta": 0.1}),
    ],
)
@pytest.mark.parametrize("route", ["host", "program"])
def test_batches_give_what_single_solves_do(gallery, name, grid, at, route, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(chunk, "MOST_BARREN", 0)
        singly = gallery(name).sweep(grid, at=at).to_xarray()
    singles = []
    monkeypatch.setattr(chunk, "_on_host", lambda *a, real=chunk._on_host: singles.append(1) or real(*a))
    monkeypatch.setattr(resources, "_has_one_cpu_device", lambda _: route == "host")
    batched = gallery(name).sweep(grid, at=at, batch_size=4).to_xarray()
    assert len(singles) == (route == "host")
    assert (batched["status"] == "solved").all()
    for variable, expected in singly.data_vars.items():
        if expected.dtype.kind != "f":
            assert (batched[variable] == expected).all(), variable
        elif variable.endswith(("_mean_error", "_sd_error")):  # Each route has its own meshes, and so its own errors.
            moment = variable.removesuffix("_error")
            assert not (abs(batched[moment] - singly[moment]) > 3 * (batched[variable] + expected)).any(), moment
        else:
            assert batched[variable].values == pytest.approx(expected.values, rel=1e-5, abs=1e-5, nan_ok=True)


def test_a_sweep_marks_failures_resumes_and_refuses_other_equations(gallery, tmp_path, monkeypatch):
    model, grid, out = gallery("disasters"), {"beta": [*np.linspace(0.02, 0.012, 9), 0.002]}, tmp_path / "sweep.h5"
    write = ChunkStore.write

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ChunkStore, "write", write_and_stop)
        km.sweep(model, grid, out=out)

    def disasters(s, u, p):
        residuals, products = model._form.function(s, u, p)
        return residuals | {"h": residuals["h"] + 1e-9}, products

    with pytest.raises(km.InputError, match="cannot be mixed"):
        km.sweep(km.Model(disasters, model._form.states, model._form.guesses, model.parameters), grid, out=out)
    seen = []
    with pytest.warns(km.AccuracyWarning, match="1 of 10 points have no"):
        result = km.sweep(model, grid, out=out, progress=lambda done, _: seen.append(done))
    assert seen[0] == 5 and result["status"].values.tolist() == ["solved"] * 9 + ["failed"]
    assert result["h_mean"].sel(beta=0.012) == pytest.approx(0.075980760, rel=1e-6)


@pytest.mark.slow
def test_workers_can_sweep_a_function_that_no_file_holds():
    def local(s, u, p):
        return {"f": s.x - p.r * u.f + (0.5 - s.x) * u.f_x}

    model = km.Model(local, {"x": km.State(0, 1)}, {"f": 0.0}, {"r": 0.1})
    result = model.sweep({"r": [0.1, 0.2]}, at={"x": 0.5}, workers=1)
    assert result["f_at"].values == pytest.approx([5, 2.5])


@pytest.mark.slow
def test_the_commands(kargar):
    assert kargar("init", "--model", "intermediaries").returncode == 0
    Path("run.toml").write_text("m = 4\n[simulation]\npaths = 10\nstart = { x = 0.1 }\n[sweep]\nlam = [0.5, 0.6]\n")
    model = "--model", "intermediaries.py"
    summary = json.loads(kargar("solve", *model, "--json").stdout)
    assert summary["tolerance_met"] and summary["params"]["m"] == 4
    assert kargar("solve", *model).returncode == 0
    assert "different inputs" in kargar("solve", *model, "--set", "m=3").stderr
    for command in ("simulate", "simulate", "sweep"):
        assert kargar(command, *model, "--params", "run.toml").returncode == 0
    assert km.load("run-sweep.h5")["premium_mean"].sel(lam=0.6) == pytest.approx(0.033710903, rel=1e-6)
    for file in ("intermediaries.h5", "run-simulate.h5", "run-sweep.h5"):
        assert kargar("show", file).returncode == kargar("report", file, "--export", "figures").returncode == 0
        assert "Risk premium" in Path(file).with_suffix(".html").read_text()


@pytest.mark.parametrize(
    ("source", "arguments", "words"),
    [
        ("x = (", (), "m.py, line 1"),
        ("x = 1\n1 / 0", (), "m.py, line 2: division by zero"),
        ("x\0 \0=\0", (), "not UTF-8"),
        ("from kargar_model.custom.gallery.habit import model", ("--params", "empty.toml"), "sets nothing"),
        ("x = 1", (), "must define `model"),
        ("", ("--order", "12"), "--order does not apply"),
    ],
)
def test_a_bad_model_file_is_named(kargar, source, arguments, words):
    Path("m.py").write_text(source)
    Path("empty.toml").touch()
    result = kargar("solve", "--model", "m.py", *arguments)
    assert result.returncode == 2 and words in result.stderr


def test_plots(answer):
    line = answer("uncertainty").plot("price", nu=0.25, label="mine").lines[0]
    assert line.get_ydata() == pytest.approx(answer("uncertainty").at(line.get_xdata(), 0.25)["price"])
    assert answer("uncertainty").plot("price").get_ylabel() == r"Idiosyncratic risk $\nu$"


@pytest.mark.slow
def test_the_manuals_other_margin_rule_is_the_packages_cap(kargar, solved):
    kargar("init", "--model", "kargar")
    source = Path("kargar.py").read_text()
    Path("kargar.py").write_text(
        source.replace("return 1 - p.alpha_A * exposure", "return 2.5 * volatility - exposure")
    )
    assert kargar("solve", "--model", "kargar.py").returncode == 0
    x, y = np.meshgrid([0.05, 0.3, 0.7], [0.2, 0.8])
    expected = solved(alpha_A=0, max_leverage_A=2.5).at(x, y)["risk_premium"]
    assert km.load("kargar.h5").at(x, y)["risk_premium"] == pytest.approx(expected, rel=2e-5)


def test_a_sweep_has_a_default_plot(simple):
    line = km.plot(simple().sweep({"r": [0.05, 0.1]})).lines[0]
    assert line.get_ydata() == pytest.approx([8, 4])


def test_numpys_error_settings_change_nothing(simple, tmp_path):
    with np.errstate(all="raise"):
        model = simple(extra=lambda s, u, p: {"ratio": km.xp.expm1(s.x) / s.x, "tiny": km.xp.exp(-900 * s.x)})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", km.AccuracyWarning)
            solution = model.solve()
            solution.save(tmp_path / "a.h5")
            assert km.load(tmp_path / "a.h5").at(0)["ratio"] == pytest.approx(1)
            assert km.sensitivities(solution, "r").long_run().loc["V", ("mean", "r")] == pytest.approx(-160)
            assert km.simulate(solution, paths=2, quarters=4, keep_paths=1)["V"][0, 0] == pytest.approx(8)
            assert model.sweep({"r": [0.1]})["V_mean"].values == pytest.approx([4])


def rough(s, u, p):
    return {"inverse": 1 / s.x, "step": km.xp.where(s.x < 0.3, 1.0, 0.0)}


def test_a_file_restores_by_products_that_no_series_could_hold(simple, tmp_path):
    simple(extra=rough).solve().save(tmp_path / "a.h5")
    km.load(tmp_path / "a.h5").save(tmp_path / "a.h5")
    found = km.load(tmp_path / "a.h5").at([0, 0.28, 0.4])
    assert found["inverse"] == pytest.approx([np.inf, 1 / 0.28, 2.5]) and found["step"].tolist() == [1, 1, 0]


@pytest.mark.slow
def test_without_a_tape_they_are_nan_with_a_warning(simple, tmp_path):
    simple(lambda s, u, p: km.xp.interp(s.x, [0, 1], [0, 1]), rough).solve().save(tmp_path / "a.h5")
    with pytest.warns(km.AccuracyWarning, match="cannot hold (inverse|step), which is NaN"):
        found = km.load(tmp_path / "a.h5").at(0.4)
    assert found["V"] == pytest.approx(8) and np.isnan([found["inverse"], found["step"]]).all()


def test_a_file_cannot_name_a_function_to_call(simple, tmp_path):
    simple().solve().save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["_checksums"]
        file["table"].attrs["trace"] = file["table"].attrs["trace"].replace('"sqrt"', '"fromfile"')
    with pytest.raises(km.InputError, match="not known, 'fromfile'"):
        km.load(tmp_path / "a.h5")


def test_the_stored_fixture_with_a_trace_opens():
    solution = km.load(Path(__file__).parents[1] / "data/format_2/model_solution_with_trace.h5")
    assert solution.at(x=[0.05, 0.5])["premium"] == pytest.approx([0.046385905, 0.024982654], rel=1e-6)


def test_a_batchs_moments_count_the_error_of_its_iteration():
    def jacobi(s, u, p):
        drift, variance = 0.5 * (p.m - s.x), p.s**2 * s.x * (1 - s.x)
        rate = s.x - 0.05 * u.v + drift * u.v_x + variance / 2 * u.v_x_x
        return {"v": rate}, {"drift_x": drift, "diffusion_x": [km.xp.sqrt(variance)]}

    model = km.Model(jacobi, {"x": km.State(0, 1)}, {"v": 0.0}, {"m": 0.4, "s": 0.3})
    data = model.sweep({"s": [0.3, 0.4, 0.5, 0.6, 0.7], "m": [0.3, 0.35, 0.4]}).to_xarray()
    of_the_beta_law = np.sqrt(data["m"] * (1 - data["m"]) / (1 / data["s"] ** 2 + 1))
    assert (abs(data["x_sd"] - of_the_beta_law) <= 2 * data["x_sd_error"]).all()
