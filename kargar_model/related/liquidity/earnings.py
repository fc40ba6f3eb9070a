"""Households' earnings, as a Markov chain from the published process of Kaplan, Moll and Violante (2018).

Log earnings are the sum of two components. Each decays, and is now and then reset to a normal draw. The widths and the
spacing are ours: they minimise the squared relative errors in five moments of annual earnings, and in nothing else.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr

from solvers.backends.backend import Array


class Component(NamedTuple):
    """Rates are per quarter."""

    resets: float
    decay: float
    sd: float
    points: int
    width: float


TRANSITORY, PERSISTENT = Component(0.080, 0.761, 1.74, 3, 1.544), Component(0.007, 0.009, 1.53, 11, 3.106)
SPACING = 1.585
AFTER_TAX = 0.82
"""Income after taxes is in proportion to earnings to this power."""


class Chain(NamedTuple):
    log_earnings: Array
    transition: Array

    @property
    def stationary(self) -> Array:
        size = len(self.transition)
        return np.linalg.solve(self.transition.T - np.eye(size) + 1, np.ones(size))

    @property
    def income(self) -> Array:
        """After taxes, with a mean of 1."""
        income = np.exp(AFTER_TAX * self.log_earnings)
        return income / (self.stationary @ income)


def chain_of(part: Component) -> Chain:
    even = np.linspace(-1, 1, part.points)
    x = part.width * np.sign(even) * np.abs(even) ** SPACING
    walls = np.concatenate([[-np.inf], (x[1:] + x[:-1]) / 2, [np.inf]])
    rates = np.tile(part.resets * np.diff(ndtr(walls / part.sd)), (part.points, 1))
    for i in np.flatnonzero(x):
        inner = i - int(np.sign(x[i]))
        rates[i, inner] += part.decay * x[i] / (x[i] - x[inner])
    return Chain(x, expm(rates - np.diag(rates.sum(axis=1))))


def earnings_chain() -> Chain:
    first, second = chain_of(TRANSITORY), chain_of(PERSISTENT)
    return Chain(
        np.add.outer(first.log_earnings, second.log_earnings).ravel(), np.kron(first.transition, second.transition)
    )
