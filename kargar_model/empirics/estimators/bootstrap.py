"""The bias-corrected block bootstrap of Fontaine, Garcia and Gungor's estimates."""

from typing import NamedTuple

import numpy as np

from kargar_model.empirics.estimators.estimates import Progress
from kargar_model.empirics.estimators.identification import (
    CrossSection,
    Dynamics,
    covariance,
    cross_section,
    fit_var,
    impact_matrix,
    mean_over_dates,
)

INNER_DRAWS = 100
MAX_CORRELATION = 0.999
BATCH_VALUES = 2_000_000
"""About how many numbers the largest array of a batch of draws holds."""


class Draws(NamedTuple):
    A: np.ndarray
    prices: np.ndarray
    slope: np.ndarray
    r2: np.ndarray
    capped: np.ndarray = np.zeros(0, bool)
    """Whether the draw's corrected correlation had to be held at `MAX_CORRELATION`."""


def block_dates(rng: np.random.Generator, shape: tuple[int, ...], periods: int, block: int) -> np.ndarray:
    """Dates (*shape, periods), drawn from the periods - block + 1 overlapping blocks."""
    starts = rng.integers(periods - block + 1, size=(*shape, -(-periods // block), 1))
    return np.asarray((starts + np.arange(block)).reshape(*shape, -1)[..., :periods])


def _refit(slope: np.ndarray, innovations: np.ndarray) -> Dynamics:
    """Rebuild the VAR from its mean with the demeaned innovations, and fit it again.

    The fit has an intercept, so the mean's value is immaterial, and zero serves.
    """
    shocks = np.moveaxis(innovations - innovations.mean(axis=-2, keepdims=True), -2, 0)
    levels = np.zeros((len(shocks) + 1, *shocks.shape[1:]))
    for t, shock in enumerate(shocks):
        levels[t + 1] = np.einsum("...ij,...j->...i", slope, levels[t]) + shock
    return fit_var(np.ascontiguousarray(np.moveaxis(levels, 0, -2)))


def _shape_of(Sigma: np.ndarray) -> np.ndarray:
    """The leading block's determinant, its ratio of variances q, and its correlation ρ."""
    funding, leverage, cross = Sigma[..., 0, 0], Sigma[..., 1, 1], Sigma[..., 0, 1]
    return np.stack([funding * leverage - cross**2, funding / leverage, cross / np.sqrt(funding * leverage)])


def corrected(innovations: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Innovations (draws, dates, variables), rescaled for the bias that covariances (draws, inner, ...) show."""
    Sigma = covariance(innovations)
    own, biased = _shape_of(Sigma), _shape_of(inner).mean(axis=-1)
    determinant, q = own[:2] ** 2 / biased[:2]
    rho = (2 * own[2] - biased[2]).clip(-MAX_CORRELATION, MAX_CORRELATION)
    funding = np.sqrt(determinant * q / (1 - rho**2))
    old = np.linalg.cholesky(Sigma)
    new = old.copy()
    new[:, 0, 0] = np.sqrt(funding)
    new[:, 1, 0], new[:, 1, 1] = np.sqrt(funding / q) * np.array([rho, np.sqrt(1 - rho**2)])
    return np.asarray((new @ np.linalg.solve(old, innovations.mT)).mT)


def bootstrap(
    dynamics: Dynamics,
    returns: np.ndarray,
    fitted: CrossSection,
    kappa: float,
    draws: int,
    block: int,
    seed: int,
    progress: Progress | None,
) -> Draws:
    """Each draw's estimates. An asset that is missing on a date is missing wherever that date is drawn."""
    u, rng = dynamics.innovations, np.random.default_rng(seed)
    periods = len(u)
    betas = np.linalg.solve(covariance(u), fitted.covariances.T)
    residuals = returns - fitted.means - u @ betas
    size = int(np.clip(BATCH_VALUES / periods / max(INNER_DRAWS * u.shape[1], returns.shape[1]), 1, 50))
    batches = []
    for done in range(0, draws, size):
        if progress is not None:
            progress(done, draws)
        count = min(size, draws - done)
        dates = block_dates(rng, (count,), periods, block)
        outer = _refit(dynamics.slope, u[dates])
        again = outer.innovations[
            np.arange(count)[:, None, None], block_dates(rng, (count, INNER_DRAWS), periods, block)
        ]
        innovations = corrected(outer.innovations, covariance(_refit(outer.slope[:, None], again).innovations))

        moves = innovations @ betas + residuals[dates]
        means = mean_over_dates(returns[dates]) - fitted.means + fitted.covariances @ fitted.C
        found = cross_section(moves - mean_over_dates(moves) + means, innovations)
        A = impact_matrix(covariance(innovations), found.C, kappa)
        errors = found.means - (found.covariances @ found.C[..., None])[..., 0]
        r2 = 1 - (errors**2).sum(axis=-1) / (found.means**2).sum(axis=-1)
        capped = np.abs(_shape_of(covariance(innovations))[2]) > MAX_CORRELATION - 1e-9
        batches.append((A, (A.mT @ found.C[..., None])[..., 0], outer.slope, r2, capped))
    if progress is not None:
        progress(draws, draws)
    return Draws(*map(np.concatenate, zip(*batches, strict=True)))
