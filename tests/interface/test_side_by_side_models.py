"""Names that several models, or a model and an analysis, use in different senses; and units on what is shown."""

import json
from pathlib import Path

import numpy as np
import pytest

import kargar_model as km
from kargar_model.custom.gallery import default
from kargar_model.empirics import simulated_series
from kargar_model.presentation.differences import differences_in_words
from kargar_model.presentation.economies import parameter_table
from kargar_model.presentation.figures.experiments import unit_of_change
from kargar_model.presentation.reports import paper_for
from kargar_model.presentation.views import figures_of, finding_of, summary_of
from kargar_model.results.files import as_result
from kargar_model.results.summary import as_json
from kargar_model.results.table import sheet_of

pytestmark = pytest.mark.filterwarnings("ignore:(Your model|A .*) has its own")
STORED = Path(__file__).parents[1] / "data" / "format_2"
LABELS = {
    "y": ("Short rate", "% a year"),
    "price": ("Price", "%"),
    "risk_premium": ("Risk premium", "% a year"),
    "interest_rate": ("Interest rate", "% a year"),
    "volatility": "Return volatility",
    "kappa": "Speed of reversion",
    "m": ("Mean rate", "% a year"),
}


def clashing(s, u, p):
    drift = p.kappa * (p.m - s.y)
    value = s.y - 0.05 * u.V + drift * u.V_y + 0.02**2 / 2 * u.V_y_y
    return {"V": value}, {
        "price": 2 * s.y + 1,
        "shock": 3 * s.y,
        "quarter": 4 * s.y,
        "total_return": 5 * s.y,
        "risk_premium": s.y / 2,
        "volatility": 0.1 + s.y,
        "floored": km.xp.where(s.binds("floor", s.y - 0.03), 0.03, s.y),
        "interest_rate": s.y,
        "dividend_yield": 0.04 + 0 * s.y,
        "drift_y": drift,
        "diffusion_y": [0.02],
        "growth_dividends": 0.02,
        "exposure_dividends": [0.03],
    }


def model_with(headline):
    states = {"y": km.State(km.Cut(-0.4), km.Cut(0.46))}
    return km.Model(clashing, states, {"V": 0.0}, {"kappa": 0.5, "m": 0.03}, labels=LABELS, headline=headline)


MODEL = model_with(["risk_premium", "price", "volatility"])


@pytest.fixture(scope="module")
def mine():
    return MODEL.solve()


@pytest.fixture(scope="module")
def leland():
    return default.model.solve()


def rows_of(table):
    sheet = sheet_of(table)
    return {label[0]: [cell.text for cell in cells] for label, cells in zip(sheet.labels, sheet.cells, strict=True)}


def titles_in(figures):
    ((caption, draw),) = figures.values()
    return caption, [ax.get_title() for ax in draw().axes]


@pytest.mark.parametrize("order", [1, -1])
def test_a_level_is_never_set_beside_a_relative_change_or_another_unit(baseline, mine, order):
    paper = paper_for([km.crisis(each, paths=10, quarters=4) for each in (baseline, mine)][::order])
    table = paper.tables["Side by side"]
    assert set(table.values.index.get_level_values("quantity")) == {"risk_premium"}
    caption, titles = titles_in(paper.figures)
    assert titles == ["Risk premium"] and "relative" not in caption
    for text in (table.note, caption):
        unlike = text.partition("the label or the unit of")[2]
        assert "price" in unlike and "volatility" in unlike

    paper = paper_for([km.follow(each, [-1, 1]) for each in (baseline, mine)][::order])
    assert set(paper.tables["Side by side"].values.index.get_level_values("statistic")) == {"risk_premium"}
    assert "unit of price, which is left out" in paper.tables["Side by side"].note
    assert titles_in(paper.figures)[1] == ["Risk premium"]


def test_models_with_no_main_quantity_in_common_are_compared_on_the_others(baseline):
    other = model_with(["price", "interest_rate"]).solve()
    table = paper_for([km.crisis(each, paths=10, quarters=4) for each in (baseline, other)]).tables["Side by side"]
    assert set(table.values.index.get_level_values("quantity")) == {"interest_rate"}


def test_parameters_that_share_only_a_name_are_kept_apart(baseline, mine):
    assert differences_in_words([baseline, mine]).endswith("(Kargar's built-in model and the clashing model).")
    rows = rows_of(parameter_table({"a": baseline, "b": mine}))
    assert rows["Rate of death and birth"] == ["kappa", "0.0154", "-"]
    assert rows["Speed of reversion"] == ["kappa", "-", "0.5"]


def test_a_parameter_in_percent_is_shown_in_percent_and_stored_as_a_decimal(mine):
    table = parameter_table({"value": mine})
    assert rows_of(table)["Mean rate (% a year)"] == ["m", "3"]
    assert table.values.loc["m"].tolist() == ["Mean rate", 0.03]
    ax = MODEL.sweep({"m": [0.02, 0.04]}).plot()
    assert ax.get_xlabel() == "m (% a year)" and ax.lines[0].get_xdata() == pytest.approx([2, 4])


def test_a_fitted_parameter_has_its_unit_and_its_noise_is_no_difference():
    target = [{"quantity": "y", "statistic": "steady_state", "value": 0.04}]
    fits = [km.calibrate(MODEL, {"m": bounds}, target) for bounds in ((0.01, 0.05), (0.02, 0.06))]
    assert rows_of(summary_of(fits[0]).tables["Parameters"])["m (% a year)"][:4] == ["3", "4.000", "1", "5"]
    assert "m = 4% a year" in finding_of(fits[0]) and "in m (" not in differences_in_words(fits)
    low, high = paper_for(fits).figures["side-by-side"][1]().axes[0].get_xlim()
    assert high - low > 0.1


def test_inputs_that_differ_only_in_late_digits_show_them(mine):
    assert "m (0.03 and 0.030000001)" in differences_in_words([mine, MODEL.solve(parameters={"m": 0.030000001})])


def test_a_computed_series_gives_way_to_a_quantity_of_its_name(mine):
    with pytest.warns(km.AccuracyWarning, match="computed price is called price_"):
        impact = km.crisis(mine, paths=10, quarters=2).to_xarray().sel(statistic="mean", quarter=0)
    assert impact["price"].item() == pytest.approx(-0.08) and impact["price_"].item() == pytest.approx(np.expm1(-0.06))
    assert unit_of_change(impact["price"].attrs) == "Change, % points"
    assert unit_of_change(impact["price_"].attrs) == "Change, %"
    path = km.follow(mine, [-1, 1])
    assert path["total_return"].values == pytest.approx(5 * path["y"].values)
    assert path["shock_"].values[:2].tolist() == [-1, 1] and path["price_"][0] == 0
    assert path["dividend_growth"][0] == pytest.approx((0.02 - 0.03**2 / 2) / 4 - 0.015)


@pytest.mark.parametrize(("name", "start"), [("shock", 0.09), ("quarter", 0.12)])
def test_a_finding_reads_the_quantity_and_not_its_namesake(name, start):
    path = km.follow(model_with([name]).solve(), [-1, 1])
    assert f"starts at {start}" in finding_of(path) and path.plot().lines[0].get_ydata()[0] == pytest.approx(start)


def test_simulated_series_are_dated_by_what_they_are(mine):
    paths = km.simulate(mine, paths=2, quarters=8, keep_paths=1)
    series = simulated_series(paths)
    for name, times in (("shock", 3), ("quarter_", 4), ("total_return", 5)):
        assert series[name].to_numpy() == pytest.approx(times * series["y"].to_numpy())
    for name in ("shock_", "total_return_", "dividend_growth"):
        assert series[name].to_numpy() == pytest.approx(paths[name].values[0, :-1])


def test_a_state_in_percent_is_drawn_in_percent(mine):
    ax = mine.plot("risk_premium")
    assert ax.get_xlabel() == "Short rate (% a year)" and ax.get_xlim() == pytest.approx(
        100 * np.array(mine.region["y"])
    )
    assert ax.lines[0].get_ydata() == pytest.approx(ax.lines[0].get_xdata() / 2, abs=1e-9)
    assert ax.collections[0].get_paths()[0].vertices[:, 0].max() == pytest.approx(3, abs=0.1)
    across, density = figures_of(mine)["density"][1]().axes[0].lines[0].get_data()
    assert density.sum() * (across[1] - across[0]) == pytest.approx(1, abs=0.02)


def test_a_simulations_finding_has_its_tables_digits_and_its_path_is_shaded(mine):
    result = as_result(km.simulate(mine, paths=20, quarters=40, keep_paths=1))
    (table,) = summary_of(result).tables.values()
    assert f"binds {rows_of(table)['Constraint floor binds (% of time)'][0]}% of the time" in finding_of(result)
    shading = figures_of(result)["first-path"][1]().axes[0].collections
    assert [each.get_label() for each in shading] == ["Constraint floor binds"]


def test_a_simulation_says_that_paths_stop_at_a_free_edge(leland):
    result = as_result(km.simulate(leland, paths=100, quarters=40, start={"delta": 0.03}))
    summary = summary_of(result)
    share = summary.data["stopped"]
    assert summary.data["stopped_se"] == pytest.approx(np.sqrt(share * (1 - share) / 99))
    assert summary.facts["Reached the free edge"].startswith(f"{share:.0%} of paths (standard error ")
    assert all(
        "A path stops" in text for text in (finding_of(result), *(each.note for each in summary.tables.values()))
    )


def test_sensitivities_with_no_long_run_show_the_free_edge_and_one_state(leland, tmp_path):
    live = km.sensitivities(leland)
    live.save(tmp_path / "edge.h5")
    for result in (live, km.load(tmp_path / "edge.h5"), km.load(STORED / "model_sensitivities_free_edge.h5")):
        summary = summary_of(result)
        rows = rows_of(summary.tables["Elasticities of the free edge"])
        assert rows["coupon"] == ["1.000"] and rows["tau"] == ["-0.250"]  # It is proportional to (1 - tau) coupon.
        assert result.free_edge(elasticities=True)["tau"] == pytest.approx(-0.25) and not result.warnings
        data = json.loads(as_json(summary.data))
        there = live.at(*data["state"])["E"]
        assert list(data["derivatives"]["at_state"]["E"].values()) == pytest.approx(there)
        assert f"delta = {data['state'][0]}" in summary.tables["Elasticities at a fixed state"].note
        assert "The free edge responds most to coupon" in finding_of(result)
        assert "at $\\delta$ = " in result.plot().get_title()
    assert "Side by side" in paper_for([live, live]).tables


def test_a_model_with_no_dynamics_has_sensitivities_and_shares_a_report():
    model = km.Model(lambda s, u, p: ({"v": p.a * s.z - u.v}, {}), {"z": km.State(0, 1)}, {"v": 0.0}, {"a": 1})
    solutions = [model.solve(parameters={"a": a}) for a in (1, 2)]
    assert finding_of(km.sensitivities(solutions[0])).startswith(
        "At z = 0.5, v responds most to a, with an elasticity of 1"
    )
    paper = paper_for(solutions)
    first, second = paper.figures["against-z"][1]().axes[0].lines
    assert second.get_ydata() == pytest.approx(2 * first.get_ydata(), abs=1e-9) and "Side by side" not in paper.tables


def test_what_is_said_of_a_model_names_it_and_only_what_it_lacks(mine):
    assert paper_for(mine).introduction[0] == "This is the model “clashing”, whose state is the short rate."
    assert "there is no by-product price_of_risk" in " ".join(km.horizons(mine, [1]).reasons)
