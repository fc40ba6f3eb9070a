"""Fontaine, Garcia and Gungor's identification of leverage demand and supply shocks from asset prices.

Innovations u in (funding tightness, leverage) are A times two uncorrelated unit shocks, with
A = [[a_d, -a_s], [b_d, b_s]]. Mean returns are Cov(R, u)·C, so the shocks' prices are λ = A′C. Requiring
AA′ = Σ and λ ∝ (-1, κ) fixes A. Everything here takes any number of leading axes, for the bootstrap.
"""

from typing import NamedTuple

import numpy as np

SIGNS = np.array([1, -1, 1, 1])
"""Turns A's leading block, row by row, into (a_d, a_s, b_d, b_s), which should all be positive."""


class Dynamics(NamedTuple):
    slope: np.ndarray
    """Φ in z_t = c + Φ z_(t-1) + u_t."""
    innovations: np.ndarray


def covariance(innovations: np.ndarray) -> np.ndarray:
    return np.asarray(innovations.mT @ innovations / innovations.shape[-2])


def fit_var(levels: np.ndarray) -> Dynamics:
    """A VAR(1) with an intercept, by OLS, on (..., dates, variables). statsmodels fits only one at a time."""
    before, after = (part - part.mean(axis=-2, keepdims=True) for part in (levels[..., :-1, :], levels[..., 1:, :]))
    transposed = np.linalg.solve(before.mT @ before, before.mT @ after)
    return Dynamics(transposed.mT, after - before @ transposed)


class CrossSection(NamedTuple):
    means: np.ndarray
    covariances: np.ndarray
    """Cov(R_i, u): shape (..., assets, variables)."""
    C: np.ndarray


def mean_over_dates(values: np.ndarray) -> np.ndarray:
    """Each column's mean over the dates where it is not NaN: shape (..., 1, columns)."""
    known = ~np.isnan(values)
    return np.asarray(
        np.where(known, values, 0).sum(axis=-2, keepdims=True) / known.sum(axis=-2, keepdims=True).clip(1)
    )


def cross_section(returns: np.ndarray, innovations: np.ndarray) -> CrossSection:
    """Mean returns on their covariances with the innovations, each asset over the dates where it is not NaN."""
    known = ~np.isnan(returns)
    counts = known.sum(axis=-2).clip(1)
    means = mean_over_dates(returns)[..., 0, :]
    covariances = np.where(known, returns - means[..., None, :], 0).mT @ innovations / counts[..., None]
    return CrossSection(means, covariances, (np.linalg.pinv(covariances) @ means[..., None])[..., 0])


def impact_matrix(Sigma: np.ndarray, C: np.ndarray, kappa: float) -> np.ndarray:
    """A. A third variable, the market, gets a third shock that moves neither of the first two."""
    block, c = Sigma[..., :2, :2], C[..., :2]
    if with_market := Sigma.shape[-1] == 3:
        s = Sigma[..., :2, 2:]
        c = c + C[..., 2:] * np.linalg.solve(block, s)[..., 0]
    v = (block @ c[..., None])[..., 0]
    w = np.sqrt(np.linalg.det(block))[..., None] * np.stack([c[..., 1], -c[..., 0]], axis=-1)
    norm = np.sqrt((1 + kappa**2) * (c * v).sum(axis=-1))
    A = np.zeros_like(Sigma)
    A[..., :2, :2] = np.stack([kappa * w - v, w + kappa * v], axis=-1) / norm[..., None, None]
    if with_market:
        r = np.linalg.solve(A[..., :2, :2], s)[..., 0]
        A[..., 2, :2], A[..., 2, 2] = r, np.sqrt(Sigma[..., 2, 2] - (r * r).sum(axis=-1))
    return A


def parameters_of(A: np.ndarray) -> np.ndarray:
    """(a_d, a_s, b_d, b_s)."""
    return np.asarray(A[..., :2, :2].reshape(*A.shape[:-2], 4) * SIGNS)


def responses_of(slope: np.ndarray, A: np.ndarray, horizon: int) -> np.ndarray:
    """Φ^h A: shape (..., h, variable, shock)."""
    steps = [A]
    for _ in range(horizon):
        steps.append(slope @ steps[-1])
    return np.stack(steps, axis=-3)
