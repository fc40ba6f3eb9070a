import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km
from kargar_model.models.kargar.economy import economy_of
from kargar_model.models.kargar.equilibrium import equilibrium
from kargar_model.models.kargar.portfolio import Slopes, count_equilibria
from solvers.adaptive.problem import system_on
from solvers.backends.backend import device
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis, Stretch
from solvers.patches.layout import Layout, whole_square

seeds = st.integers(0, 2**32)


def random_case(seed, points=200, **fixed):
    rng = np.random.default_rng(seed)
    values = {f"gamma_{i}": rng.uniform(1, 12) for i in "ABC"} | {f"psi_{i}": rng.uniform(0.3, 2.5) for i in "ABC"}
    values |= {f"alpha_{i}": rng.uniform(10, 25) for i in "AB"} | {
        f"max_leverage_{i}": rng.uniform(1.1, 2.8) for i in "AB"
    }
    values |= {
        "kappa": rng.uniform(0.005, 0.05),
        "share_A": rng.uniform(0.01, 0.3),
        "entry": rng.choice(["paper", "exact"]),
    }
    x, y = rng.uniform(0.001, 0.999, (2, points))
    return economy_of(km.Params(**values | fixed)), x, y, rng.uniform(-0.15, 0.15, (3, 6, points))


@given(seeds)
def test_markets_clear_and_multipliers_are_complementary(seed):
    p, x, y, h = random_case(seed)
    x[:8], y[:8] = [0, 0, 1, 1, 0, 1, 0.4, 0.4], [0, 1, 0, 1, 0.3, 0.3, 0, 1]
    with np.errstate(divide="ignore"):
        q = equilibrium(np, p, x, y, h).quantities
    assert all(np.isfinite(values).all() for name, values in q.items() if name != "drift_y" or not p.exact_entry)
    shares = {"A": x * y, "B": x * (1 - y), "C": 1 - x}
    assert sum(shares[i] * q[f"leverage_{i}"] for i in "ABC") == pytest.approx(1, abs=1e-12)
    assert sum(shares[i] * q[f"J_{i}"] for i in "ABC") == pytest.approx(q["dividend_yield"], rel=1e-12)
    sigma = q["volatility"]
    for k, i in enumerate("ABC"):
        hedge = (1 - p.gamma[k]) * (h[k, 1] * q["diffusion_x"] + h[k, 2] * q["diffusion_y"])
        multiplier = q.get(f"multiplier_{i}", 0)
        assert p.gamma[k] * q[f"leverage_{i}"] * sigma == pytest.approx(
            q["sharpe_ratio"] + hedge - multiplier / sigma, abs=1e-11
        )
        if i != "C":
            room = np.minimum(1 / (p.alpha[k] * sigma), p.max_leverage[k]) - q[f"leverage_{i}"]
            assert room.min() > -1e-11 and multiplier.min() > -1e-13
            assert room * multiplier == pytest.approx(0, abs=1e-13)
            assert np.array_equal(q[f"binding_{i}"], multiplier > 0)


def test_the_random_cases_reach_all_nine_regimes():
    assert set(np.concatenate([equilibrium(np, *random_case(seed)).regime for seed in range(200)])) == set(range(9))


def appendix_steps(p, x, y, J):
    """Steps 1 to 11 of the appendix's section B, with slack margins and the misprints corrected."""
    A, B, C = J
    gA, gB, gC = p.gamma
    F = x * y * A[0] + x * (1 - y) * B[0] + (1 - x) * C[0]
    F_x = y * A[0] + (1 - y) * B[0] - C[0] + x * y * A[1] + x * (1 - y) * B[1] + (1 - x) * C[1]
    F_y = x * A[0] - x * B[0] + x * y * A[2] + x * (1 - y) * B[2] + (1 - x) * C[2]
    F_xx = 2 * y * A[1] + 2 * (1 - y) * B[1] - 2 * C[1] + x * y * A[3] + x * (1 - y) * B[3] + (1 - x) * C[3]
    F_yy = 2 * x * A[2] - 2 * x * B[2] + x * y * A[5] + x * (1 - y) * B[5] + (1 - x) * C[5]
    F_xy = A[0] - B[0] + x * A[1] - x * B[1] + y * A[2] + (1 - y) * B[2] - C[2]
    F_xy += x * y * A[4] + x * (1 - y) * B[4] + (1 - x) * C[4]

    k = [(1 - gamma) / (1 - psi) for gamma, psi in zip(p.gamma, p.psi, strict=True)]
    on_A = [k[i] * (J[i][1] * x * y + J[i][2] * y * (1 - y)) / J[i][0] for i in range(3)]
    on_B = [k[i] * (J[i][1] * x * (1 - y) - J[i][2] * y * (1 - y)) / J[i][0] for i in range(3)]
    on_1 = [k[i] * J[i][1] * x / J[i][0] for i in range(3)]
    a11, a12 = x * y + (1 - x) / gC * (gA - on_A[0] + on_A[2]), x * (1 - y) + (1 - x) / gC * (on_B[2] - on_B[0])
    a21, a22 = (gA - on_A[0] + on_A[1]) / gB, -1 + (on_B[1] - on_B[0]) / gB
    wA, wB = np.linalg.solve(
        [[a11, a12], [a21, a22]], [1 + (1 - x) / gC * (on_1[2] - on_1[0]), (on_1[1] - on_1[0]) / gB]
    )
    wC = (1 - x * y * wA - x * (1 - y) * wB) / (1 - x)
    wI = y * wA + (1 - y) * wB
    sigma = p.sigma_D / (1 + F_x / F * x * (wI - 1) + F_y / F * y * (1 - y) * (wA - wB))
    Sx, Sy = x * (wI - 1) * sigma, y * (1 - y) * (wA - wB) * sigma
    premium = gC * wC * sigma**2 - k[2] * (C[1] * Sx + C[2] * Sy) / C[0] * sigma
    x_bar = p.share_A + p.share_B
    Mx = p.kappa * (x_bar - x) + x * ((wI - 1) * (premium - sigma**2) - y * A[0] - (1 - y) * B[0] + F)
    My = p.kappa * (p.share_A / x_bar - y) + y * (1 - y) * (
        (wA - wB) * premium - A[0] + B[0] - wI * (wA - wB) * sigma**2
    )
    mu = p.mu_D + F - F_x / F * (Mx + p.sigma_D * Sx) - F_y / F * (My + p.sigma_D * Sy)
    mu += ((F_x / F) ** 2 - F_xx / F / 2) * Sx**2 + ((F_y / F) ** 2 - F_yy / F / 2) * Sy**2
    mu += (2 * F_x * F_y / F**2 - F_xy / F) * Sx * Sy
    r = mu - premium
    residuals = []
    for f, w, gamma, psi in zip(J, (wA, wB, wC), p.gamma, p.psi, strict=True):
        move = (f[1] * Sx + f[2] * Sy) / f[0]
        value = -(p.rho + p.kappa) + f[0] / psi + (1 - 1 / psi) * (r + w * premium - gamma / 2 * w**2 * sigma**2)
        value -= ((f[1] * Mx + f[2] * My) / f[0] + (1 - gamma) * move * w * sigma) / psi
        value -= ((psi - gamma) / (1 - psi) * move**2 + (f[3] * Sx**2 + 2 * f[4] * Sx * Sy + f[5] * Sy**2) / f[0]) / (
            2 * psi
        )
        residuals.append(value * psi / (psi - 1))
    return [wA, wB, wC, sigma, premium, Mx, My, Sx, Sy, r, *residuals]


@given(seeds)
def test_slack_margins_give_the_appendixs_steps(seed):
    off = {"alpha_A": 0, "alpha_B": 0, "max_leverage_A": np.inf, "max_leverage_B": np.inf, "entry": "paper"}
    p, x, y, h = random_case(seed, 1, **off)
    J = []
    for psi, (f, f_x, f_y, f_xx, f_xy, f_yy) in zip(p.psi, h[..., 0], strict=True):
        c = 1 - psi
        slopes = [1, c * f_x, c * f_y, c * (f_xx + c * f_x**2), c * (f_xy + c * f_x * f_y), c * (f_yy + c * f_y**2)]
        J.append((p.rho + p.kappa) * np.exp(c * f) * np.array(slopes))
    result = equilibrium(np, p, x, y, h)
    names = [
        "leverage_A",
        "leverage_B",
        "leverage_C",
        "volatility",
        "risk_premium",
        "drift_x",
        "drift_y",
        "diffusion_x",
        "diffusion_y",
    ]
    ours = [*(result.quantities[name] for name in names), result.bond_rate, *result.residuals]
    assert np.ravel(ours) == pytest.approx(appendix_steps(p, x[0], y[0], J), abs=1e-11)


def test_exact_entry_is_the_accounting_of_newborn_wealth():
    p, x, y, h = random_case(3, entry="exact")
    extra = (
        equilibrium(np, p, x, y, h).quantities["drift_y"]
        - equilibrium(np, p._replace(exact_entry=0), x, y, h).quantities["drift_y"]
    )
    x_bar = p.share_A + p.share_B
    from_wealth = (p.kappa * (p.share_A - x * y) - y * p.kappa * (x_bar - x)) / x
    assert extra + p.kappa * (p.share_A / x_bar - y) == pytest.approx(from_wealth, abs=1e-12)


def test_unit_elasticity_is_the_limit():
    at_one, nearby = (equilibrium(np, *random_case(5, psi_A=psi, psi_C=psi)) for psi in (1, 1 + 1e-9))
    assert np.array(at_one.residuals) == pytest.approx(np.array(nearby.residuals), abs=1e-9)


def test_feedback_that_leaves_no_stable_regime_is_counted():
    p, half, zero = economy_of(km.Params(alpha_A=0, alpha_B=0)), np.full(2, 0.5), np.zeros(2)
    count, _ = count_equilibria(p, Slopes(half, half, np.array([0.0, -20.0]), zero, [zero] * 3, [zero] * 3))
    assert count.tolist() == [1, 0]


def low_order_cases():
    yield whole_square(Axis(5), Axis(4)), np.zeros(0)
    layout = Layout((4, 1), (Axis(4, Stretch(1)), Axis(4, Stretch(2, 1)), Axis(4), Axis(6), Axis(4)), 0, foot=0.2)
    yield layout, layout.fit_shape([0.2 + 0.1 * chebyshev.gauss(4) ** 2], 0.6, 1 - 0.7 * chebyshev.gauss(5) ** 0.8)


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "shape"), list(low_order_cases()))
def test_the_assembled_jacobian_is_jacfwd_of_the_whole_residual(layout, shape):
    system = system_on(layout, economy_of(km.Params(psi_B=1, psi_C=0.7, max_leverage_A=2.7)))
    vector = np.append(np.random.default_rng(0).normal(0, 1e-3, 3 * layout.size), shape)
    with jax.enable_x64(True):
        traced = system._replace(backend=device(), parameters=jax.numpy.asarray(system.parameters))
        expected = np.asarray(jax.jit(jax.jacfwd(lambda z: traced.evaluate(z).residual))(vector))
    jacobian = system.jacobian(system.evaluate(vector))
    assembled = jacobian.field_matrix()
    if len(shape):
        assembled = np.hstack([np.vstack([assembled, jacobian.switch_rows()]), jacobian.shape_columns.T])
    assert assembled == pytest.approx(expected, abs=1e-11)
    assert pytest.approx(expected, abs=1e-11) == jacobian.times(np.eye(len(vector))).T
