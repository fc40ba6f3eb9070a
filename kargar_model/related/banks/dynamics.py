"""The first-order solution, and its responses, moments and paths."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from kargar_model._version import engine_digest
from kargar_model.errors import SolveError
from kargar_model.related.banks import equations
from kargar_model.related.banks.equations import Banked, Frictionless, Structure
from solvers.backends.backend import Array
from solvers.backends.native.pointwise import Pointwise

SHOCKS = ("productivity", "dispersion")
VARIABLES = {
    "output": "Y",
    "assets": "K",
    "leverage": "phi",
    "equity": "N",
    "consumption": "C",
    "investment": "investment",
    "hours": "L",
}
"""By public name. Assets are the next quarter's capital."""
LEADS, SHORTEST, LONGEST = 12, 6, 32
NEAR_ONE = 1e-7
"""A root this near the unit circle is neither stable nor unstable."""
SOURCES = ("kargar_model.related.banks.dynamics", "kargar_model.related.banks.equations")
"""What the compiled derivatives are made from, beside the engine."""


class Linear(NamedTuple):
    """states' = transition·states + impact·shocks, and log deviations = reading·states, in the order of VARIABLES."""

    transition: Array
    impact: Array
    reading: Array
    """NaN for a variable that the economy lacks."""
    roots: Array
    """The moduli of those that are finite and not zero."""


def _changes(
    model: Callable[..., list[Array]], kind: Any, parameters: Array, both: Array, directions: Array
) -> list[Array]:
    """The residuals' derivatives along directions, which take the place of points. `both` has now, and then later."""
    import jax
    import jax.numpy as jnp

    def residuals(values: Array) -> list[Array]:
        now, later = jnp.split(values, 2)
        return model(jnp, Structure(*parameters), kind(*now), kind(*later))

    return list(jax.jvp(residuals, (both,), (directions,))[1])


@cache
def _differentiated(model: Callable[..., list[Array]], kind: Any) -> Pointwise:
    """It is kept as machine code, so that later runs need not import JAX."""
    return Pointwise(partial(_changes, model, kind), f"{engine_digest(*SOURCES)} {model.__name__}")


def first_order(p: Structure, steady: Banked | Frictionless) -> Linear:
    model, states = (equations.with_banks, 5) if isinstance(steady, Banked) else (equations.frictionless, 2)
    kind: Any = type(steady)
    names, size = steady._fields, len(steady)
    both = np.repeat(np.array([*steady, *steady], float)[:, None], 2 * size, axis=1)
    jacobian = np.array(_differentiated(model, kind)(np.array(p, float), both, np.eye(2 * size)))
    transition, policy, roots = _stable_solution(jacobian[:, size:], -jacobian[:, :size], states)

    impact = np.zeros((states, len(SHOCKS)))
    for column, (name, scale) in enumerate((("log_Z", p.s_z), ("log_sigma", p.s_sigma))):
        if name in names:
            impact[names.index(name), column] = scale
    rows = dict(zip(names, np.vstack([np.eye(states), policy]), strict=True)) | {"K": transition[0]}
    missing = np.full(states, np.nan)
    reading = [rows[name] / getattr(steady, name) if name in names else missing for name in VARIABLES.values()]
    return Linear(transition, impact, np.array(reading), roots)


def _stable_solution(later: Array, now: Array, states: int) -> tuple[Array, Array, Array]:
    """Of later·E[v'] = now·v, with the states first: their transition, the controls' policy, and the roots."""
    from scipy.linalg import ordqz

    S, T, alpha, beta, _, U = ordqz(later, now, sort=lambda alpha, beta: np.abs(beta) < np.abs(alpha), output="complex")
    moduli = np.abs(beta) / np.abs(alpha).clip(1e-300)
    stable, first = int((moduli < 1).sum()), slice(states)
    if (np.abs(moduli - 1) < NEAR_ONE).any():
        raise SolveError("There is no stable solution: a root lies on the unit circle.", "no_unique_stable_solution")
    if stable != states or np.linalg.cond(U[first, first]) > 1e12:
        cause = "there are many stable solutions" if stable > states else "every solution explodes"
        raise SolveError(
            f"There is no unique stable solution: {stable} roots are stable and {states} must be, so {cause}. "
            "Both shocks' persistence must lie between -1 and 1.",
            "no_unique_stable_solution",
        )
    to_states = np.linalg.inv(U[first, first])
    transition = U[first, first] @ np.linalg.solve(S[first, first], T[first, first]) @ to_states
    return transition.real, (U[states:, first] @ to_states).real, np.sort(moduli[(moduli > 1e-8) & (moduli < 1e8)])


def responses(linear: Linear, quarters: int) -> Array:
    """To a shock of one standard deviation: shape (shocks, variables, quarters)."""
    states, rows = linear.impact, []
    for _ in range(quarters):
        rows.append(linear.reading @ states)
        states = linear.transition @ states
    return np.transpose(rows)


def band_pass() -> Array:
    """Baxter and King's weights, from the furthest lead to the furthest lag."""
    lags = np.arange(-LEADS, LEADS + 1)
    ideal = 2 / SHORTEST * np.sinc(2 * lags / SHORTEST) - 2 / LONGEST * np.sinc(2 * lags / LONGEST)
    return ideal - ideal.mean()


@np.errstate(under="ignore")
def covariances(linear: Linear, weights: Array) -> Array:
    """Of the variables after a filter with these weights, exactly: shape (shocks, variables, variables)."""
    from scipy.linalg import solve_discrete_lyapunov

    overlaps = np.correlate(weights, weights, "full")[len(weights) - 1 :]
    ahead = sum((overlap * np.linalg.matrix_power(linear.transition, lag) for lag, overlap in enumerate(overlaps)))
    found = []
    for impact in linear.impact.T:
        variance = solve_discrete_lyapunov(linear.transition, np.outer(impact, impact))
        filtered = ahead @ variance + variance @ np.transpose(ahead) - overlaps[0] * variance
        found.append(linear.reading @ filtered @ linear.reading.T)
    return np.array(found)


def simulated(linear: Linear, quarters: int, seed: int) -> Array:
    """Log deviations (quarters, variables), from a draw of the long-run distribution."""
    from scipy.linalg import solve_discrete_lyapunov

    rng, variance = (
        np.random.default_rng(seed),
        solve_discrete_lyapunov(linear.transition, linear.impact @ linear.impact.T),
    )
    state, path = rng.multivariate_normal(np.zeros(len(variance)), variance, method="eigh", check_valid="ignore"), []
    for shocks in rng.standard_normal((quarters, len(SHOCKS))):
        state = linear.transition @ state + linear.impact @ shocks
        path.append(state)
    return np.array(path) @ linear.reading.T
