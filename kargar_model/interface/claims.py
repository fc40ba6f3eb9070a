"""A model's discount factor and cash flows, as multiplicative functionals of its states."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Floats
from solvers.equations.model import Model, Outputs
from solvers.fields import Sample
from solvers.horizons.expectations import Weight

Process = Callable[[Outputs], Weight]
Share = Callable[[Sample, Outputs], Floats]


class Claims(NamedTuple):
    discount: Process
    flows: Mapping[Process, Mapping[str, Share]]
    """Cash flows D·e by their growth process D, and then by name. The strips are those of the first, whose e is 1."""


def whole(sample: Sample, outputs: Outputs) -> Floats:
    return np.ones_like(sample.x)


class Pricing(NamedTuple):
    """What is needed to price from one state."""

    equations: Model
    place: tuple[float, float]
    """That state, on the engine's square."""
    claims: Claims | None
    """None if the model names no discount factor."""
    reasons: list[str]
    """Why something that might be expected is not priced."""
    cash_flows: tuple[str, ...] = ()
    """All that a result lists, if some have no value from this state."""
