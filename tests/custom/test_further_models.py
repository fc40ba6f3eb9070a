"""Models with closed forms that are not in the gallery."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kargar_model as km
from kargar_model import xp
from kargar_model.custom.model import posed_at, values_of
from kargar_model.models.own.checks import guessed_field
from solvers.adaptive.problem import system_on
from solvers.backends.backend import device
from solvers.backends.runtime import own_jax_settings


def long_run_risk(s, u, p):
    """Utility over consumption, in levels, with unit elasticity. Growth m and variance v have their own shocks."""
    drift_m, drift_v = p.k_m * (p.m_bar - s.m), p.k_v * (p.v_bar - s.v)
    vol_m, vol_v = p.s_m * xp.sqrt(s.v), p.s_v * xp.sqrt(s.v)
    bending = vol_m**2 * (u.W_m_m - p.gamma * u.W_m**2 / u.W) + vol_v**2 * (u.W_v_v - p.gamma * u.W_v**2 / u.W)
    rate = u.W * (s.m - p.gamma * s.v / 2 - p.beta * xp.log(u.W)) + drift_m * u.W_m + drift_v * u.W_v + bending / 2
    return {"W": rate}, {"drift_m": drift_m, "drift_v": drift_v, "diffusion_m": [vol_m, 0], "diffusion_v": [0, vol_v]}


def test_long_run_risk_with_two_states_and_two_shocks():
    values = {"k_m": 0.25, "m_bar": 0.018, "s_m": 0.4, "k_v": 0.16, "v_bar": 7e-4, "s_v": 0.003}
    states = {"m": km.State(km.Cut(-0.2), km.Cut(0.236)), "v": km.State(0, km.Cut(0.004))}
    solution = km.Model(long_run_risk, states, {"W": 1.0}, values | {"gamma": 7.5, "beta": 0.024}).solve()
    p = solution.params
    k, b = 1 - p.gamma, 1 / (p.beta + p.k_m)
    c = np.roots([k * p.s_v**2 / 2, -p.beta - p.k_v, k * (p.s_m * b) ** 2 / 2 - p.gamma / 2]).max()
    a = (p.k_m * p.m_bar * b + p.k_v * p.v_bar * c) / p.beta
    m, v = np.meshgrid(*(np.linspace(*ends, 9) for ends in solution.region.values()))
    exact = np.exp(a + b * m + c * v)
    assert np.abs(solution.at(m, v)["W"] - exact).max() / exact.max() <= 3 * solution.error_estimate <= 3e-5

    sds = [p.s_m * np.sqrt(p.v_bar / (2 * p.k_m)), p.s_v * np.sqrt(p.v_bar / (2 * p.k_v))]
    assert solution.long_run().loc[["m", "v"], "sd"].tolist() == pytest.approx(sds, rel=1e-5)
    paths = km.simulate(solution, paths=64, quarters=4000, keep_paths=64, steps_per_quarter=8)
    assert [paths["m"].std(), paths["v"].std()] == pytest.approx(sds, rel=0.03)
    assert abs(np.corrcoef(*(paths[name].diff("quarter").values.ravel() for name in "mv"))[0, 1]) < 0.01


@pytest.mark.parametrize("sigma", [0.1, 0.2, 0.35])
def test_the_option_to_invest(sigma):
    def waiting(s, u, p):
        return {"F": (p.r - p.payout) * s.V * u.F_V + (p.sigma * s.V) ** 2 / 2 * u.F_V_V - p.r * u.F}

    def investing(s, u, p):
        return {"F": u.F - (s.V - 1), "pasting": u.F_V - 1}

    states = {"V": km.State(km.Cut(1e-6), km.Free(1.5, investing), log=True)}
    solution = km.Model(waiting, states, {"F": 0.0}, {"r": 0.04, "payout": 0.04, "sigma": sigma}).solve()
    beta = np.roots([sigma**2 / 2, -(sigma**2) / 2, -0.04]).max()
    trigger, V = beta / (beta - 1), np.linspace(0.2, 1.2, 6)
    assert solution.edges["V"][1] == pytest.approx(trigger, rel=max(3 * solution.error_estimate, 1e-11))
    assert solution.at(V)["F"] == pytest.approx((trigger - 1) * (V / trigger) ** beta, abs=3 * solution.error_estimate)


@pytest.mark.slow
def test_the_jacobian_holds_one_functions_second_derivative_in_anothers_equation(gallery):
    model = gallery("uncertainty")
    posed = posed_at(model, values_of(model))
    field = guessed_field(posed)
    field = field.resampled(field.layout.with_sizes([5, 6]))
    vector = 1e-3 * np.random.default_rng(0).standard_normal(len(field.vector))
    system = system_on(field.layout, posed)
    ours = system.jacobian(system.evaluate(vector)).times(np.eye(len(vector))).T
    with own_jax_settings():
        traced = system._replace(backend=device())
        theirs = np.asarray(jax.jit(jax.jacfwd(lambda z: traced.evaluate(z).residual))(jnp.asarray(vector)))
    assert np.abs(ours - theirs).max() < 1e-11 * np.abs(theirs).max()
