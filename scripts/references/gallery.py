"""The gallery's models at their default parameters. Each gives its quantities at some states, and its long-run means.

Only `uncertainty` cuts its states short. The others are solved on their whole range, or in closed form.
"""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from references.collocation import Axis, means_by_density, newton

Quantities = dict[str, np.ndarray]
Tables = tuple[Quantities, dict[str, float]]


def disasters(lam: np.ndarray) -> Tables:
    """h is linear in the state, and a dividend strip's price exp(A + B·λ), with Riccati equations for A and B."""
    mu, sigma, lam_bar, kappa, nu, beta, gamma, phi = 0.025, 0.02, 0.0355, 0.08, 0.067, 0.012, 3, 2.6
    k = 1 - gamma
    jump, dividend_jump = (np.exp(-0.3 * power + (0.1 * power) ** 2 / 2) for power in (k, phi - gamma))
    b = (kappa + beta - np.sqrt((kappa + beta) ** 2 - 2 * nu**2 * (jump - 1))) / (k * nu**2)
    a = (mu - gamma * sigma**2 / 2 + kappa * lam_bar * b) / beta
    growth = phi * mu + phi * (phi - 1) * sigma**2 / 2 - beta - mu + gamma * sigma**2 * (1 - phi)

    def changes(_: float, z: np.ndarray) -> list[float]:
        A, B = z[:2]
        dB = nu**2 * B**2 / 2 + (k * b * nu**2 - kappa) * B + dividend_jump - jump
        return [growth + kappa * lam_bar * B, dB, *np.exp(A + B * lam)]

    ratio = solve_ivp(changes, (0, 2e4), np.zeros(2 + len(lam)), "DOP853", rtol=1e-12, atol=1e-13).y[2:, -1]
    return {"h": a + b * lam, "price_dividend_ratio": ratio}, {"lam": lam_bar}


def default(delta: np.ndarray) -> Tables:
    """Leland's closed form."""
    r, mu, sigma, coupon, tau = 0.02, 0.0, 0.1, 0.05, 0.2
    debt, b = (1 - tau) * coupon / r, np.roots([sigma**2 / 2, mu - sigma**2 / 2, -r]).min()
    edge = (r - mu) * debt * b / (b - 1)
    return {"E": delta / (r - mu) - debt + (debt - edge / (r - mu)) * (delta / edge) ** b}, {}


def habit(s: np.ndarray) -> Tables:
    """The whole half-line, mapped to 0 < u ≤ 1 by u = 1/(1 + z - S̄), where z = √(1 - 2(s - s̄))."""
    mu, sigma, gamma, rho, kappa = 0.0189, 0.015, 2, 0.116, 0.138
    surplus, axis = sigma * np.sqrt(gamma / kappa), Axis(120, ends=False)

    def pricing(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, Quantities]:
        """The matrices that give the equation less its dividend, and p's slope in s."""
        z = 1 / u - 1 + surplus
        drift, diffusion, u_s = -kappa * (1 - z**2) / 2, sigma * (z / surplus - 1), u**2 / z
        eta, rate = gamma * (sigma + diffusion), rho + gamma * mu - gamma * kappa / 2
        level, p_u, p_uu = (axis.reading(u, order).T for order in range(3))
        p_s, p_ss = u_s * p_u, u_s**2 * p_uu + u_s * (2 * u / z + 1 / z**2) * p_u
        equation = (mu - rate - eta * sigma) * level + (drift + diffusion * (sigma - eta)) * p_s
        return equation + diffusion**2 / 2 * p_ss, p_s, {"drift": drift, "diffusion": diffusion, "eta": eta}

    values = np.linalg.solve(pricing(axis.nodes)[0].T, -np.ones(axis.size))

    def at(s: np.ndarray) -> Quantities:
        u = 1 / (1 + np.sqrt(1 - 2 * (s - np.log(surplus))) - surplus)
        (_, slope, q), p = pricing(u), axis.reading(u) @ values
        return q | {"p": p, "premium": q["eta"] * (sigma + q["diffusion"] * (values @ slope) / p)}

    highest = np.log(surplus) + (1 - surplus**2) / 2
    return at(s), means_by_density(at, highest - np.geomspace(40, 1e-4, 30), ["p", "premium"])


def intermediaries(x: np.ndarray) -> Tables:
    """Two patches in t = √x, which meet where the constraint binds. The unknown v = w - ½·log x is smooth at 0."""
    m, lam, g, sigma, rho, gamma, labour = 4, 0.6, 0.02, 0.09, 0.04, 2, 1.84
    kink, size = (1 - lam) / (1 + m - lam), 32
    ends = (0.0, np.sqrt(kink)), (np.sqrt(kink), 1.0)
    axes = [Axis(size, *each) for each in ends]

    def jet(values: np.ndarray, patch: int, t: np.ndarray) -> list[np.ndarray]:
        own = values[..., patch * size : (patch + 1) * size]
        return [own @ axes[patch].reading(t, order).T for order in range(3)]

    def economy(values: np.ndarray, patch: int, t: np.ndarray) -> Quantities:
        (v, v_t, v_tt), x = jet(values, patch, t), t**2
        w_x, w_xx = (1 + t * v_t) / (2 * x), (x * v_tt - t * v_t - 2) / (4 * x**2)
        c = np.exp(-v) / t
        Y = x * c + (1 - x) * rho
        F, k_x = Y / (1 + labour), -(c * (1 - x * w_x) - rho) / Y
        k_xx = k_x**2 - c * (x * (w_x**2 - w_xx) - 2 * w_x) / Y
        alpha = 1 / ((1 + m) * x) if patch == 0 else 1 / (1 - lam * (1 - x))
        volatility = sigma / (1 - x * (alpha - 1) * k_x)
        S = x * (alpha - 1) * volatility
        risk = alpha * volatility - w_x * S
        eta = gamma * risk
        drift = x * ((alpha - 1) * (eta - volatility) * volatility - c + F)
        r = F + g + drift * k_x + S**2 / 2 * (k_xx + k_x**2) + sigma * k_x * S - eta * volatility
        wealth = drift * w_x + S**2 / 2 * (w_xx + w_x**2) + risk * w_x * S
        budget = c + (r - rho) / gamma + (1 + gamma) * risk**2 / 2 + wealth - r - eta * alpha * volatility
        prices = {"price_dividend_ratio": 1 / F, "premium": eta * volatility, "volatility": volatility}
        dynamics = {"x": x, "drift": drift, "diffusion": S, "binding_equity": np.full(x.shape, patch == 0)}
        return prices | dynamics | {"interest_rate": r, "residual": x * budget}

    def residual(values: np.ndarray) -> np.ndarray:
        inside = [
            economy(values, k, Axis(size - 1, axes[k].low, axes[k].high, ends=False).nodes)["residual"]
            for k in range(2)
        ]
        left, right = (jet(values, patch, np.sqrt([kink])) for patch in range(2))
        return np.concatenate([*inside, left[0] - right[0], left[1] - right[1]], axis=-1)

    values = newton(residual, 4.5 - np.hstack([axis.nodes for axis in axes]))

    def at(x: np.ndarray) -> Quantities:
        left, right = economy(values, 0, np.sqrt(x.clip(max=kink))), economy(values, 1, np.sqrt(x.clip(kink)))
        return {name: np.where(x < kink, left[name], right[name]) for name in left}

    breaks = np.append(np.geomspace(1e-6, kink, 20), np.linspace(kink, 0.9, 20)[1:])
    return at(x), means_by_density(at, breaks, ["price_dividend_ratio", "premium", "binding_equity", "x"])


def _jet_in_logs(axes: tuple[Axis, Axis], f: np.ndarray) -> list[np.ndarray]:
    """f_x, f_ν, f_xx, f_xν and f_νν, on axes in log x and log ν."""
    (first, second), x, nu = axes, np.exp(axes[0].nodes)[:, None], np.exp(axes[1].nodes)
    f_u, f_v = first.slope @ f, f @ second.slope.T
    return [
        f_u / x,
        f_v / nu,
        (first.bend @ f - f_u) / x**2,
        first.slope @ f_v / (x * nu),
        (f @ second.bend.T - f_v) / nu**2,
    ]


def uncertainty(x_wanted: np.ndarray, nu_wanted: np.ndarray) -> Tables:
    """One patch in log x and log ν, with nothing imposed at its edges. A mean m solves 𝓛φ + m = f."""
    gamma, psi, rho, tau, A, delta, sigma, phi = 5, 2, 0.0665, 1.15, 54, 0.05, 0.0125, 0.2
    nu_bar, kappa, sigma_nu, B = 0.25, 1.38, -0.17, 0.2 / 0.07 - 0.07 * A
    c = (1 - gamma) / (gamma * (psi - 1))

    def generator(axes: tuple[Axis, Axis], q: Quantities, f: np.ndarray) -> np.ndarray:
        (f_x, f_nu, f_xx, f_xnu, f_nunu), S, s = _jet_in_logs(axes, f), q["diffusion_x"], q["diffusion_nu"]
        return q["drift_x"] * f_x + q["drift_nu"] * f_nu + S**2 / 2 * f_xx + S * s * f_xnu + s**2 / 2 * f_nunu

    def economy(axes: tuple[Axis, Axis], values: np.ndarray) -> Quantities:
        a, b, k = np.moveaxis(values.reshape(*values.shape[:-1], 3, axes[0].size, -1), -3, 0)
        x, nu = np.meshgrid(np.exp(axes[0].nodes), np.exp(axes[1].nodes), indexing="ij")
        (a_x, a_nu), (b_x, b_nu), (k_x, k_nu) = (_jet_in_logs(axes, f)[:2] for f in (a, b, k))
        price, s, own_risk = np.exp(k), sigma_nu * np.sqrt(nu), gamma * (phi * nu / x) ** 2
        growth = (price - B) / (2 * A)
        dividend_yield = (1 - A * growth**2 - B * growth) / price
        S = x * (1 - x) * c * (a_nu - b_nu) * s / (1 - x * (1 - x) * c * (a_x - b_x))
        s_a, s_b, s_k = a_x * S + a_nu * s, b_x * S + b_nu * s, k_x * S + k_nu * s
        eta = gamma * (sigma + s_k - c * (x * s_a + (1 - x) * s_b))
        drift = x * (1 - x) * (c * (s_a - s_b) * (eta - sigma - s_k) + own_risk - np.exp(-a) + np.exp(-b)) - tau * x
        q = {"drift_x": drift, "drift_nu": kappa * (nu_bar - nu), "diffusion_x": S, "diffusion_nu": s}
        gain = growth - delta + generator(axes, q, k) + s_k**2 / 2 + sigma * s_k
        r = dividend_yield + gain - eta * (sigma + s_k) - x * own_risk

        def bellman(f: np.ndarray, s_f: np.ndarray) -> np.ndarray:
            e = eta / gamma + c * s_f
            flow = np.exp(-f) - psi * rho + (psi - 1) * (r + eta * e - gamma * e**2 / 2)
            return flow + generator(axes, q, f) + (1 - gamma) * (s_f**2 / (2 * (psi - 1)) + s_f * e)

        retirement = tau * (np.exp((1 - gamma) * (a - b) / (1 - psi)) - 1) / (1 - gamma)
        experts = bellman(a, s_a) + (psi - 1) * (own_risk / 2 + retirement)
        goods = dividend_yield - x * np.exp(-a) - (1 - x) * np.exp(-b)
        residual = np.stack([experts, bellman(b, s_b), goods], axis=-3).reshape(values.shape)
        return q | {"x": x, "price": price, "interest_rate": r, "sharpe_ratio": eta, "residual": residual}

    def residual(axes: tuple[Axis, Axis], values: np.ndarray) -> np.ndarray:
        return economy(axes, values)["residual"]

    def axes_of(size: int) -> tuple[Axis, Axis]:
        return Axis(size, np.log(0.01), np.log(0.6)), Axis(size, np.log(0.04), 0.0)

    coarse, axes = axes_of(12), axes_of(22)
    rough = newton(partial(residual, coarse), np.zeros(3 * 12**2)).reshape(3, 12, 12)
    start = coarse[0].reading(axes[0].nodes) @ rough @ coarse[1].reading(axes[1].nodes).T
    q = economy(axes, newton(partial(residual, axes), start.ravel(), tolerance=1e-9))
    del q["residual"]

    nodes = q["x"].size
    poisson = generator(axes, q, np.eye(nodes).reshape(nodes, *q["x"].shape)).reshape(nodes, -1).T
    poisson[:, 0] = 1  # φ is zero at the first node, whose place m takes.
    rows, columns = axes[0].reading(np.log(x_wanted)), axes[1].reading(np.log(nu_wanted))
    means = {name: float(np.linalg.solve(poisson, f.ravel())[0]) for name, f in q.items()}
    return {name: (rows @ f * columns).sum(axis=1) for name, f in q.items()}, means
