"""A finite Markov chain as an axis. Each of its values has an equal part of [0, 1], on which a function is constant.

In a jet, the "slope" along this axis is the chain's generator applied to the function: Σₖ λⱼₖ·(uₖ - uⱼ). So with a
drift of 1 and no diffusion, whatever is written for a second state holds for a chain.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from solvers.backends.backend import Floats, Integers
from solvers.bases.chebyshev import Axis, Rule


def generator_of(intensities: Floats) -> Floats:
    """The last two axes are the value that is left and the one that is reached. The diagonal is ignored."""
    own = np.eye(intensities.shape[-1], dtype=bool)
    leaving = np.where(own, 0.0, intensities)
    return leaving - own * leaving.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class ChainAxis(Axis):
    intensities: tuple[tuple[float, ...], ...] = ()
    is_chain: ClassVar[bool] = True

    @classmethod
    def of(cls, intensities: Floats) -> Self:
        return cls(len(intensities), intensities=tuple(map(tuple, np.asarray(intensities, float).tolist())))

    @cached_property
    def places(self) -> Floats:
        """The middle of each value's part."""
        return (np.arange(self.size) + 0.5) / self.size

    @cached_property
    def generator(self) -> Floats:
        return generator_of(np.array(self.intensities))

    def index_of(self, points: Floats) -> Integers:
        return np.nan_to_num(points * self.size).astype(int).clip(0, self.size - 1)

    def resized(self, size: int) -> Self:
        return self

    def spread(self, rule: Rule) -> Floats:
        return self.places

    def nodes(self, start: bool, end: bool) -> Floats:
        return self.places

    def basis(self, points: Floats) -> Floats:
        return np.array([np.eye(self.size), self.generator, 0 * self.generator])[:, self.index_of(points)]

    def sample(self, rule: Rule, first: float, last: float) -> tuple[Floats, Floats]:
        return self.places, self.basis(self.places)

    def fit_matrix(self) -> Floats:
        return np.eye(self.size)

    def resampling(self, new: Axis) -> Floats:  # type: ignore[override]
        return np.eye(self.size)
