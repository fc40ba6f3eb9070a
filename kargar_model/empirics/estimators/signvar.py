"""A Bayesian VAR whose shocks are identified by the signs of their responses.

The posterior is the flat Normal-Wishart one. Coefficients have shape (regressors, variables), and the
regressors are lag 1 of every variable, lag 2, and so on, then the deterministic terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import invwishart

from kargar_model.empirics.estimators.estimates import Progress

BATCH = 2000
CHUNK_VALUES = 4_000_000


class Restriction(NamedTuple):
    shock: int
    variable: int
    sign: int
    last: int
    """The last horizon at which it must hold."""


class Regression(NamedTuple):
    data: np.ndarray
    lags: int
    X: np.ndarray
    coefficients: np.ndarray
    root: np.ndarray
    """The lower Cholesky factor of (X′X)⁻¹."""
    cross_product: np.ndarray


def regressors_of(data: np.ndarray, lags: int, trend: bool) -> np.ndarray:
    periods = len(data) - lags
    deterministic = [np.ones((periods, 1))] + [np.linspace(-1, 1, periods)[:, None]] * trend
    return np.hstack([data[lags - k : -k] for k in range(1, lags + 1)] + deterministic)


def regress(data: np.ndarray, lags: int, trend: bool) -> Regression:
    X = regressors_of(data, lags, trend)
    # With the columns reversed, R⁻¹ is a triangular root that reverses into a lower one; X′X is never formed.
    Q, R = np.linalg.qr(X[:, ::-1])
    root = np.linalg.inv(R)[::-1, ::-1]
    coefficients = root @ (Q.T @ data[lags:])[::-1]
    residuals = data[lags:] - X @ coefficients
    return Regression(data, lags, X, coefficients, root, residuals.T @ residuals)


def rotations(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Orthogonal matrices, uniformly distributed."""
    Q, R = np.linalg.qr(rng.standard_normal((count, size, size)))
    return np.asarray(Q * np.sign(np.diagonal(R, axis1=1, axis2=2))[:, None])


def signed(impacts: np.ndarray, restrictions: list[Restriction]) -> np.ndarray:
    """Each restricted column with the sign that its first restriction asks for on impact."""
    impacts = impacts.copy()
    for shock, variable, sign, _ in reversed(restrictions):
        impacts[:, :, shock] *= np.where(sign * impacts[:, variable, shock] < 0, -1, 1)[:, None]
    return impacts


def satisfies(responses: np.ndarray, restrictions: list[Restriction]) -> np.ndarray:
    """Which draws of responses (draws, horizons, variable, shock) have the signs, at the horizons present."""
    holds = [
        (sign * responses[:, : last + 1, variable, shock] >= 0).all(axis=1)
        for shock, variable, sign, last in restrictions
    ]
    return np.asarray(np.all(holds, axis=0))


def propagate(slopes: np.ndarray, inputs: np.ndarray, initial: np.ndarray | None = None) -> np.ndarray:
    """Paths (draws, dates, variable, column) of a VAR with lag coefficients (draws, lags·variables, variables).

    They are driven by `inputs` of that shape, from zero or from `initial` (lags, variable, column).
    """
    draws, periods, size, columns = inputs.shape
    lags = slopes.shape[1] // size
    # Time runs backwards here, so that the latest lags lie together in the regressors' order.
    paths = np.zeros((draws, periods + lags, size, columns))
    if initial is not None:
        paths[:, periods:] = initial[::-1]
    for t in range(periods - 1, -1, -1):
        past = paths[:, t + 1 : t + 1 + lags].reshape(draws, lags * size, columns)
        paths[:, t] = slopes.mT @ past + inputs[:, periods - 1 - t]
    return paths[:, :periods][:, ::-1]


def responses_of(slopes: np.ndarray, impacts: np.ndarray, horizon: int) -> np.ndarray:
    inputs = np.zeros((len(impacts), horizon + 1, *impacts.shape[1:]))
    inputs[:, 0] = impacts
    return propagate(slopes[:, : max(horizon, 1) * impacts.shape[1]], inputs)


class Accepted(NamedTuple):
    coefficients: np.ndarray
    impacts: np.ndarray
    tried: int


def sample(
    fit: Regression, restrictions: list[Restriction], draws: int, max_draws: int, seed: int, progress: Progress | None
) -> Accepted:
    """Draws from the posterior that meet the restrictions: `draws` of them, or all among `max_draws`."""
    rng, (regressors, size) = np.random.default_rng(seed), fit.coefficients.shape
    last = max(each.last for each in restrictions)
    shocks = 1 + max(each.shock for each in restrictions)
    # The root is lower triangular, so the few lags that decide acceptance can be drawn without the rest.
    early = size * int(np.clip(last, 1, fit.lags))
    posterior = invwishart(len(fit.X), fit.cross_product)
    coefficients, impacts, accepted, tried = [], [], 0, 0
    while accepted < draws and tried < max_draws:
        if progress is not None:
            progress(max(accepted, draws * tried // max_draws), draws)
        count = min(BATCH, max_draws - tried)
        roots = np.linalg.cholesky(posterior.rvs(count, random_state=rng).reshape(count, size, size))
        impact = signed(roots @ rotations(rng, count, size), restrictions)
        (live,) = np.nonzero(satisfies(impact[:, None], restrictions))
        normals = rng.standard_normal((len(live), early, size))
        slopes = fit.coefficients[:early] + fit.root[:early, :early] @ normals @ roots[live].mT
        passed = np.nonzero(satisfies(responses_of(slopes, impact[live, :, :shocks], last), restrictions))[0]
        passed = passed[: draws - accepted]
        normals = np.hstack([normals[passed], rng.standard_normal((len(passed), regressors - early, size))])
        coefficients.append(fit.coefficients + fit.root @ normals @ roots[live[passed]].mT)
        impacts.append(impact[live[passed]])
        accepted += len(passed)
        tried += int(live[passed[-1]]) + 1 if accepted == draws else count
    if progress is not None:
        progress(draws, draws)
    return Accepted(np.concatenate(coefficients), np.concatenate(impacts), tried)


def variance_shares(responses: np.ndarray) -> np.ndarray:
    """Each shock's share of the forecast error's variance up to each horizon, averaged over the draws."""
    cumulated = np.cumsum(responses**2, axis=1)
    return np.asarray((cumulated / cumulated.sum(axis=-1, keepdims=True)).mean(axis=0))


def history(fit: Regression, accepted: Accepted, named: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `named` shocks (draws, dates, named); and, averaged over the draws, every shock's
    contribution to the data and then the path with no shocks: shape (dates, variable, shocks + 1)."""
    periods, size = len(fit.X), fit.data.shape[1]
    dynamic, draws = fit.lags * size, len(accepted.impacts)
    initial = np.zeros((fit.lags, size, size + 1))
    initial[..., -1] = fit.data[: fit.lags]
    kept, total = np.empty((draws, periods, named)), np.zeros((periods, size, size + 1))
    chunk = max(1, CHUNK_VALUES // total.size)
    for start in range(0, draws, chunk):
        coefficients, impacts = (each[start : start + chunk] for each in accepted[:2])
        shocks = (fit.data[fit.lags :] - fit.X @ coefficients) @ np.linalg.inv(impacts).mT
        deterministic = fit.X[:, dynamic:] @ coefficients[:, dynamic:]
        inputs = np.concatenate([impacts[:, None] * shocks[:, :, None], deterministic[..., None]], axis=-1)
        total += propagate(coefficients[:, :dynamic], inputs, initial).sum(axis=0)
        kept[start : start + chunk] = shocks[..., :named]
    return kept, total / draws
