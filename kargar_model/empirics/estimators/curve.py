"""Fitting a smooth yield curve to one day's bond prices.

Svensson's zero yield is β0 + β1·g(x1) + β2·(g(x1) - e^-x1) + β3·(g(x2) - e^-x2), with g(x) = (1 - e^-x)/x and
x_i = maturity/τ_i. Yields are continuously compounded.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import least_squares

TAUS = np.geomspace(0.1, 30, 96)
STARTS = 6
CURVE = ["beta0", "beta1", "beta2", "beta3", "tau1", "tau2"]


class Bonds(NamedTuple):
    times: np.ndarray
    """Years to each payment: shape (bonds, payments). Unused places have a payment of zero."""
    payments: np.ndarray

    def yields(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Yields to maturity, and each payment's share of the price's slope in that yield, in years."""
        rate = np.zeros(len(prices))
        for _ in range(50):
            present = self.payments * np.exp(-rate[:, None] * self.times)
            total = present.sum(axis=1)
            weights = present * self.times / total[:, None]
            step = np.log(total / prices) / weights.sum(axis=1)
            rate = rate + step
            if np.abs(step).max() < 1e-13:
                break
        return rate, weights


def _loadings(times: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slope's and the hump's loadings, and the hump's derivative in log τ. The slope's is the hump."""
    x = times / tau
    decay, slope = np.exp(-x), -np.expm1(-x) / x
    return slope, slope - decay, slope - decay - x * decay


def _starts(loadings: np.ndarray, weights: np.ndarray, target: np.ndarray, count: int) -> list[np.ndarray]:
    """The best local minima, over the grid of (τ1, τ2), of the fit of Σ weights·(zero yield) to `target`."""
    slope, hump = np.einsum("tkbp,bp->ktb", loadings, weights)
    first = np.stack(np.broadcast_arrays(weights.sum(axis=1), slope, hump), axis=-1)
    Q = np.linalg.qr(first)[0]
    left, second = target - (Q @ (target @ Q)[..., None])[..., 0], hump.T - Q @ (Q.mT @ hump.T)
    gain = (left[:, None] @ second)[:, 0] ** 2 / (second**2).sum(axis=1).clip(1e-300)
    misses = (left**2).sum(axis=1, keepdims=True) - gain
    np.fill_diagonal(misses, np.inf)
    minima = sorted(zip(*np.nonzero(misses == minimum_filter(misses, 3)), strict=True), key=lambda pair: misses[pair])
    return [
        np.append(np.linalg.lstsq(np.column_stack([first[i], hump[j]]), target)[0], np.log(TAUS[[i, j]]))
        for i, j in minima[:count]
    ]


@np.errstate(under="ignore")  # A hump dies away to nothing, whatever the caller has asked NumPy to raise.
def fit_curve(bonds: Bonds, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve's parameters, and each bond's yield less the yield of its fitted price.

    Prices are nearly linear in β, so a grid of (τ1, τ2) finds starts cheaply. They are linearised first about
    each bond's own yield, and then again about the best curve, which tells close minima apart.
    """
    yields, weights = bonds.yields(prices)
    duration = weights.sum(axis=1)
    times, places = np.unique(bonds.times.round(12), return_inverse=True)

    def present_values(curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each payment's, and the zero yield's derivatives in β and log τ."""
        slope, hump, bend = _loadings(times, np.exp(curve[4]))
        _, second, second_bend = _loadings(times, np.exp(curve[5]))
        zero = curve[0] + curve[1] * slope + curve[2] * hump + curve[3] * second
        slopes = (np.ones_like(zero), slope, hump, second, curve[1] * hump + curve[2] * bend, curve[3] * second_bend)
        return bonds.payments * np.exp(np.minimum(-zero * times, 50))[places], np.array(slopes)

    def misses(curve: np.ndarray) -> np.ndarray:
        return np.asarray((present_values(curve)[0].sum(axis=1) - prices) / duration)

    def jacobian(curve: np.ndarray) -> np.ndarray:
        present, slopes = present_values(curve)
        return np.asarray(-np.einsum("kbp,bp->bk", slopes[:, places], present * bonds.times) / duration[:, None])

    limits = np.array([[-np.inf] * 4 + [np.log(0.02)] * 2, [np.inf] * 4 + [np.log(100)] * 2])
    polish = partial(least_squares, misses, jac=jacobian, bounds=limits, x_scale="jac", gtol=1e-14, max_nfev=100)
    loadings = np.array([_loadings(times, tau)[:2] for tau in TAUS])[:, :, places]
    rough = polish(_starts(loadings, weights * (prices / duration)[:, None], yields * prices, 1)[0])
    weights = present_values(rough.x)[0] * bonds.times / duration[:, None]
    target = rough.fun - rough.jac[:, :4] @ rough.x[:4]
    best = min([rough, *map(polish, _starts(loadings, weights, target, STARTS))], key=lambda fit: fit.cost).x
    return np.append(best[:4], np.exp(best[4:])), yields - bonds.yields(present_values(best)[0].sum(axis=1))[0]
