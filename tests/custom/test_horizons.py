"""Users' models by horizon, against textbook forms."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm

import kargar_model as km
from kargar_model import xp

YEARS = np.array([0.5, 1, 5, 10, 30])


def vasicek(s, u, p):
    products = {"drift_r": p.k * (p.theta - s.r), "diffusion_r": [0, p.s], "interest_rate": s.r}
    products |= {"price_of_risk": [0.2, p.eta], "growth_output": 0.01, "exposure_output": [0.1, 0]}
    return {"f": s.r - u.f}, products


def test_vasicek_bonds_with_two_shocks():
    k, theta, s, eta, r = 0.3, 0.04, 0.01, -0.25, 0.03
    states, values = {"r": km.State(km.Cut(-0.2), km.Cut(0.3))}, {"k": k, "theta": theta, "s": s, "eta": eta}
    result = km.horizons(km.Model(vasicek, states, {"f": 0.0}, values).solve(), YEARS, {"r": r})
    B = (1 - np.exp(-k * YEARS)) / k
    log_price = -B * r - (theta - eta * s / k - s**2 / (2 * k**2)) * (YEARS - B) - s**2 * B**2 / (4 * k)
    assert result["bond_yield"].values == pytest.approx(-log_price / YEARS, rel=1e-6)
    assert result["bond_premium"].values == pytest.approx(-eta * s * B, rel=1e-5)
    assert result["strip_price"].values == pytest.approx(np.exp(log_price + (0.01 - 0.1 * 0.2) * YEARS), rel=1e-6)
    assert result["price_elasticity"].sel(cash_flow="output", shock=2).values == pytest.approx(eta + s * B, rel=1e-6)
    assert "passage_probability" not in result.to_xarray() and "shock 2" in [
        each.get_label()[-7:] for each in result.plot("price_elasticity").lines
    ]


def drifting(s, u, p):
    target = xp.where(s.binds("barrier", s.z), s.z + s.z**3, s.z)
    return {"f": target - u.f}, {"drift_z": -p.m, "diffusion_z": p.s, "interest_rate": 0.02, "price_of_risk": 0}


def test_a_brownian_motion_reaches_its_barrier():
    m, s, d = 0.1, 0.2, 0.5
    state = km.State(km.Cut(-2), km.Cut(5), interest=(-1, 2))
    result = km.horizons(km.Model(drifting, {"z": state}, {"f": 0.0}, {"m": m, "s": s}).solve(), YEARS, d)
    spread = s * np.sqrt(YEARS)
    chance = norm.cdf((m * YEARS - d) / spread) + np.exp(2 * m * d / s**2) * norm.cdf(-(m * YEARS + d) / spread)
    assert result.passage_years == pytest.approx(d / m, rel=1e-4)
    assert result["passage_probability"].values == pytest.approx(chance, abs=1e-3)


@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_the_habit_models_strips_sum_to_its_claim(answer):
    solution, (nodes, weights) = answer("habit"), np.polynomial.legendre.leggauss(20)
    root = 15 * (nodes + 1) / 2
    strips = km.horizons(solution, root**2)["strip_price"].values
    assert strips @ (15 * root * weights) == pytest.approx(solution.at(**solution.steady_state)["p"], rel=1e-4)


def test_passage_alone_matches_the_scale_and_speed_formula(answer):
    solution, start = answer("intermediaries"), 0.05
    x = np.geomspace(4e-3, 0.4 / 4.4, 20_001)  # Up to where (1 + m)·x = 1 - λ·(1 - x).
    there = solution.at(x)
    variance = there["diffusion_x"] ** 2
    scale = np.exp(-cumulative_trapezoid(2 * there["drift_x"] / variance, x, initial=0))
    slope = 2 * scale * cumulative_trapezoid(1 / (scale * variance), x, initial=0)
    years = cumulative_trapezoid(slope, x, initial=0)
    result = km.horizons(solution, [1], start)
    assert result.passage_years == pytest.approx(years[-1] - np.interp(start, x, years), rel=1e-3)
    assert "bond_yield" not in result.to_xarray()


def test_a_model_with_no_discount_factor_is_told_what_to_add(answer):
    with pytest.raises(km.InputError, match="interest_rate and price_of_risk, which is a list .* 2 shocks"):
        km.horizons(answer("disasters"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_the_commands_take_a_model(kargar, answer):
    kargar("init", "--model", "intermediaries")
    for command in ("horizons", "sensitivities"):
        assert kargar(command, "--model", "intermediaries.py").returncode == 0
        assert kargar(command, "--model", "intermediaries.py").returncode == 0
        assert kargar("report", f"intermediaries-{command}.h5").returncode == 0
    restored = km.load("intermediaries-sensitivities.h5")
    fresh = km.sensitivities(answer("intermediaries"))
    assert restored.steady_state(elasticities=True).values == pytest.approx(
        fresh.steady_state(True).values, nan_ok=True
    )
    assert restored.long_run().loc["premium"].to_dict() == pytest.approx(
        fresh.long_run().loc["premium"].to_dict(), nan_ok=True
    )
    with pytest.raises(km.InputError, match="model's code"):
        restored.at(0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_state_reflects_at_either_edge(sign):
    def reflected(s, u, p):
        pricing = s.z - u.f - sign * 0.1 * u.f_z + 0.02 * u.f_z_z
        return {"f": pricing}, {"drift_z": -sign * 0.1, "diffusion_z": 0.2}

    ends = (km.Edge(place, lambda s, u, p: {"f": u.f_z}) for place in (-2, 2))
    moments = km.Model(reflected, {"z": km.State(*ends)}, {"f": 0.0}).solve().long_run().loc["z"]
    assert [moments["mean"], moments["sd"]] == pytest.approx([-sign * 1.8, 0.2], rel=1e-5)  # An exponential's.
