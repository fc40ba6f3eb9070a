"""The same rule for users' models, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import kargar_model as km
from kargar_model import xp
from kargar_model.presentation.views import tables_for_report

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
STORED = Path(__file__).parents[1] / "data" / "format_2"


def trees(s, u, p):
    """Cochrane, Longstaff and Santa-Clara (2008). The logit of the share x is a Brownian motion."""
    x, both = s.x, s.x * (1 - s.x)
    drift = both * (p.mu_1 - p.mu_2 - x * p.sigma**2 + (1 - x) * p.sigma**2) + p.births * (0.5 - x)
    rate = x + drift * u.V_x + both**2 * p.sigma**2 * u.V_x_x - 0.1 * u.V
    return {"V": rate}, {"drift_x": drift, "diffusion_x": [both * p.sigma, -both * p.sigma]}


TREES = km.Model(
    trees, {"x": km.State(0, 1)}, {"V": 0.0}, parameters={"mu_1": 0.02, "mu_2": 0.02, "sigma": 0.2, "births": 0.0}
)


def alleles(s, u, p):
    """Wright and Fisher's diffusion, whose stationary distribution is Beta(a, b)."""
    drift, variance = (p.a * (1 - s.x) - p.b * s.x) / 2, s.x * (1 - s.x)
    products = {"drift_x": drift, "diffusion_x": [xp.sqrt(variance)], "inverse": 1 / s.x, "constant": p.a}
    products |= {"interest_rate": 0.05 * s.x, "price_of_risk": [0.1], "growth_rate": 0.02 * s.x}
    return {"V": s.x + drift * u.V_x + variance / 2 * u.V_x_x - 0.1 * u.V}, products


ALLELES = km.Model(alleles, {"x": km.State(0, 1)}, {"V": 0.0}, parameters={"a": 0.5, "b": 2.0})


@pytest.fixture(scope="module")
def beta():
    return ALLELES.solve()


@pytest.mark.parametrize(("mu_1", "edge"), [(0.02, "low"), (0.03, "high"), (0.01, "low")])
def test_a_state_that_drifts_into_an_edge_has_no_long_run(mu_1, edge):
    solution = TREES.solve(parameters={"mu_1": mu_1})
    with pytest.raises(km.SolveError, match=f"no stationary distribution.* {edge} end of x") as refusal:
        solution.long_run()
    assert refusal.value.cause == "no_stationary_distribution"
    assert solution.sensitivities("sigma").to_xarray()["statistic"].values.tolist() == ["steady_state"]


def test_births_give_it_one():
    assert TREES.solve(parameters={"births": 0.02}).long_run().loc["x", "mean"] == pytest.approx(0.5, abs=1e-6)


def logistic(s, u, p):
    """Near x = 0, log x grows at the rate y - cost - 0.02. y is Beta(2, 2), so either sign occurs."""
    drift_x, vol_x = s.x * (1 - s.x) * (s.y - p.cost) - 0.3 * s.x**2, 0.2 * s.x * (1 - s.x)
    drift_y, variance_y = 1 - 2 * s.y, s.y * (1 - s.y)
    rate = s.y - u.V + drift_x * u.V_x + drift_y * u.V_y + vol_x**2 / 2 * u.V_x_x + variance_y / 2 * u.V_y_y
    diffusions = {"diffusion_x": [vol_x, 0], "diffusion_y": [0, xp.sqrt(variance_y)]}
    return {"V": rate}, {"drift_x": drift_x, "drift_y": drift_y} | diffusions


def test_with_two_states_the_growth_at_an_edge_is_averaged_along_it():
    model = km.Model(logistic, {"x": km.State(0, 1), "y": km.State(0, 1)}, {"V": 0.0}, parameters={"cost": 0.49})
    with pytest.raises(km.SolveError, match="Feller"):
        model.solve().long_run()
    assert model.solve(parameters={"cost": 0.2}).long_run().loc["y", "mean"] == pytest.approx(0.5, abs=1e-6)


def test_moments_that_do_not_exist_are_nan_with_a_reason(beta, tmp_path):
    """With a < 1 the edge is reached and reflects, and 1/x has no mean."""
    table = beta.long_run()
    assert table.loc["x", ["mean", "sd"]].tolist() == pytest.approx([0.2, (0.2 * 0.8 / 3.5) ** 0.5], abs=1e-10)
    assert table.loc["inverse", ["mean", "sd"]].isna().all() and list(table.attrs["reasons"]) == ["inverse"]
    assert "may not exist" in table.attrs["reasons"]["inverse"]["mean"]
    assert table.loc["constant", ["mean", "sd"]].tolist() == [pytest.approx(0.5), 0]
    beta.save(tmp_path / "beta.h5")
    km.load(tmp_path / "beta.h5").save(tmp_path / "again.h5")
    assert km.load(tmp_path / "again.h5").long_run().attrs == table.attrs
    assert "may not exist" in tables_for_report(beta)["Long-run moments"].note


def test_a_mean_can_exist_without_a_deviation():
    """1/x has the mean (a + b - 1)/(a - 1) if a > 1, and a variance only if a > 2."""
    row = ALLELES.solve(parameters={"a": 1.95}).long_run().loc["inverse"]
    assert abs(row["mean"] - 2.95 / 0.95) < 3 * row["mean_error"] < 0.1 and np.isnan(row["sd"])


def test_derivatives_are_within_their_errors_of_the_closed_form(beta, tmp_path):
    derivatives = beta.sensitivities()
    slopes, errors = (derivatives.long_run(errors=each).loc["x", "mean"] for each in (False, True))
    assert (abs(slopes - [2 / 2.5**2, -0.5 / 2.5**2]) <= errors).all() and (errors < 1e-7).all()
    elasticities = derivatives.long_run(elasticities=True)
    assert elasticities.loc["drift_x", "mean"].isna().all() and elasticities.loc["inverse"].isna().all()
    assert "zero" in elasticities.attrs["reasons"]["drift_x"]["mean"]["a"]
    assert derivatives.steady_state(elasticities=True).loc["drift_x"].isna().all()
    assert derivatives.at(0.3, errors=True)["V"].shape == (2,)

    derivatives.save(tmp_path / "beta.h5")
    restored = km.load(tmp_path / "beta.h5")
    assert restored.long_run(True).equals(elasticities) and restored.long_run(True).attrs == elasticities.attrs
    assert restored.steady_state(errors=True).equals(derivatives.steady_state(errors=True))


def test_the_derivatives_errors_count_the_cuts():
    """Reflection at a cut four deviations out biases the deviation of an Ornstein-Uhlenbeck process."""

    def reverting(s, u, p):
        rate = -u.V - s.z * u.V_z + p.sigma**2 / 2 * u.V_z_z + 1
        return {"V": rate}, {"drift_z": -s.z, "diffusion_z": [p.sigma]}

    states = {"z": km.State(km.Cut(-2.8), km.Cut(2.8))}
    derivatives = km.Model(reverting, states, {"V": 0.0}, parameters={"sigma": 1.0}).solve().sensitivities()
    slope, error = (derivatives.long_run(errors=each).loc["z", "sd"].item() for each in (False, True))
    assert 1e-4 < abs(slope - 0.5**0.5) < error < 0.1


def test_the_tables_of_an_earlier_release_open_whole_and_say_that_they_have_no_errors():
    stored, restored = xr.load_dataset(STORED / "model_sensitivities.h5"), km.load(STORED / "model_sensitivities.h5")
    xr.testing.assert_equal(restored.to_xarray()[list(stored)], stored)
    assert restored.long_run(errors=True).isna().all(axis=None) and "did not measure" in repr(restored)


def test_a_by_product_named_growth_rate_is_no_cash_flow(beta):
    result = km.horizons(beta, years=[0, 1], state=0.4)
    assert result["bond_yield"].values[0] == pytest.approx(0.02) and "strip_price" not in result.to_xarray()
    assert "exposure_rate" in result.reasons[0]


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [None, pytest.param(4, marks=pytest.mark.slow)])
def test_a_sweep_gives_no_long_run_where_there_is_none(batch_size):
    table = TREES.sweep({"births": [0, 0.02, 0.03, 0.04]}, batch_size=batch_size).to_pandas()
    assert table["cause"].tolist() == ["no_stationary_distribution", "", "", ""] and np.isnan(table.loc[0, "x_mean"])
    assert (abs(table["x_mean"] - 0.5) <= table["x_mean_error"]).tolist() == [False, True, True, True]
