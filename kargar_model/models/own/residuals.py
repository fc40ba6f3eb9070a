"""The error that a solution's residual between the nodes implies.

Two meshes can agree and both be wrong, if both miss a narrow feature or both resolve a singular edge too slowly. So the
equations are evaluated at several thousand other points. A user's residual has no known scale. But an error e of width
h leaves a residual of about (c₀ + c₁/h + c₂/h²)·e, where the c's are the equation's coefficients on the value, the
slope and the second derivative, and that gives e.
"""

from typing import NamedTuple

import numpy as np

from kargar_model.models.own import checks
from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import Floats
from solvers.bases.jets import ORDERS
from solvers.equations.compiled import outputs_at
from solvers.estimates.accuracy import INSET, SMALLEST_SIZE
from solvers.fields import Sample

POINTS = 4096
"""Along each state, they are at most 4e-4 of its region apart."""
BLOCK = 1024
MIXING = 20.0
"""An equation with little or no discounting is given its rate of crossing the region, divided by this."""
CROWDING = 3.0
"""The states are taken to be at most this many times likelier at one place than if they were spread evenly."""
_GOLDEN = (5**0.5 - 1) / 2


class Scan(NamedTuple):
    error: float = 0.0
    """Relative to the unknowns' largest sizes."""
    finding: str = ""
    """What gave that error, and where, as advice."""
    is_a_check: bool = False
    """Whether it is one of the model's own."""


def scan(fitted: Fitted) -> Scan:
    """The worst of the residuals and of whatever the function declares with `s.holds`."""
    shares = _shares(len(fitted.intervals))
    ends = fitted.region_on_square
    widths = np.diff(ends)
    units = (ends[:, :1] + widths * shares).clip(INSET, 1 - INSET)
    sample = fitted.field.at(units[0], units[1] if len(units) > 1 else np.full(POINTS, 0.5))

    def place(point: int) -> str:
        states = zip(fitted.region, fitted.intervals, units[:, point], strict=True)
        return ", ".join(f"{name} = {interval.from_unit(unit):.4g}" for name, interval, unit in states)

    found = []
    for name, local, overall in zip(fitted.posed.form.guesses, *_errors(fitted, sample, shares, widths), strict=True):
        advice = (
            f"The equation of {name} is not met near {place(int(local.argmax()))}, where something is narrower or "
            "steeper than the mesh can follow. Declare a kink or a narrow feature's ends with s.binds; at a singular "
            "edge, use a Cut and log=True."
        )
        found.append(Scan(float(max(local.max(), overall)), advice))
    gaps = fitted.posed.gaps(sample.x, sample.y, sample.jets.swapaxes(0, 1)) if fitted.posed.form.checks else {}
    for name, gap in gaps.items():
        size = _at_most_one(np.broadcast_to(gap, POINTS))
        advice = f"The model's own check fails: {name} is off by {size.max():.1e} at {place(int(size.argmax()))}."
        found.append(Scan(float(size.max()), advice, is_a_check=True))
    return max(found)


def _shares(states: int) -> Floats:
    """Places from 0 to 1, dense near the ends. With two states they are a lattice, and no two share a coordinate."""
    steps = np.arange(POINTS)
    even = [steps / (POINTS - 1), np.argsort(np.argsort(steps * _GOLDEN % 1)) / (POINTS - 1)][:states]
    return np.sin(np.pi / 2 * np.array(even)) ** 2


def _at_most_one(errors: Floats) -> Floats:
    return np.nan_to_num(np.abs(errors), nan=1.0).clip(None, 1.0)


def _errors(fitted: Fitted, sample: Sample, shares: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """By unknown: the error that the residual makes at each point, and the one that its mean makes everywhere."""
    posed, count = fitted.posed, len(fitted.posed.form.guesses)
    residuals = np.array(outputs_at(posed, sample).rates[:count])
    sizes = np.abs(sample.jets[0, :count]).max(axis=1).clip(SMALLEST_SIZE)
    terms = fitted.field.layout.size ** (1 / len(shares))
    spread = np.sqrt(shares * (1 - shares))
    steps = (
        _graded_steps(fitted, sample)
        if fitted.field.layout.is_graded
        else widths * (np.pi * spread / terms + 1 / terms**2)
    )
    at_the_mesh, at_the_region = _per_derivative(steps), _per_derivative(widths)

    stiffness, discount = np.empty((2, count, POINTS))
    for block in (slice(start, start + BLOCK) for start in range(0, POINTS, BLOCK)):
        weights = (
            np.abs(checks.coefficients(posed, Sample(*(each[..., block] for each in sample)))) * sizes[:, None, None]
        )
        stiffness[:, block] = (weights * at_the_mesh[:, block]).sum(axis=2).max(axis=1)
        discount[:, block] = np.maximum(weights[:, :, 0], (weights * at_the_region).sum(axis=2) / MIXING).max(axis=1)

    # Where an equation has no finite coefficients, its residual says nothing of the error, unless it is itself NaN.
    local, lasting = (residuals / np.where(each > 0, each, np.inf) for each in (stiffness, discount))
    areas = spread.prod(axis=0)
    return _at_most_one(local), _at_most_one(CROWDING * lasting @ areas / areas.sum())


def _graded_steps(fitted: Fitted, sample: Sample) -> Floats:
    """The distance between the nodes of each point's piece, along each state. A chain's is 1."""
    steps, terms = np.ones((len(fitted.intervals), POINTS)), fitted.field.layout.axes[-1].terms
    for number, ends in enumerate(fitted.field.piece_ends[: fitted.continuous]):
        steps[number] = np.diff(ends)[np.searchsorted(ends[1:-1], sample[number])] / terms
    return steps


def _per_derivative(lengths: Floats) -> Floats:
    """How much larger than a function each entry of its jet is, if it varies over these lengths: shape (6, points)."""
    across = lengths[1] if len(lengths) > 1 else np.inf
    return np.array([1 / (lengths[0] ** in_x * across**in_y) for in_x, in_y in ORDERS])
