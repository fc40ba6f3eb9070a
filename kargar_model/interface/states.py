"""Regions and curves in the states, and the points at which a user asks for something."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kargar_model.errors import InputError, warn
from kargar_model.parameters.params import NO_AUTODIFF, ROUNDING, carries_gradient, suggestion
from kargar_model.parameters.values import as_spelt_in
from solvers.backends.backend import Flags, Floats

Region = dict[str, tuple[float, float]]
"""Each state's lowest and highest value, in the states' order."""
Curves = dict[str, list[Floats]]
"""By constraint, the curves on which it starts to bind, each as an array (states, points)."""


def checked_points(edges: Region, in_order: Sequence[Any], by_name: Mapping[str, Any]) -> Floats:
    """The states broadcast together, as one array (states, ...). One beyond an end is refused."""
    by_name = {as_spelt_in(edges, name): value for name, value in by_name.items()}
    for name in by_name:
        if name not in edges:
            raise InputError(f"There is no state {name!r}. {suggestion(name, edges)}")
    given = dict(zip(edges, in_order, strict=False)) | by_name
    if not len(given) == len(in_order) + len(by_name) == len(edges):
        raise InputError(f"Give one value or array for each state: {', '.join(edges)}.")
    for name, value in given.items():
        if carries_gradient(value):
            raise InputError(f"{name}: {NO_AUTODIFF}.")
    try:
        for name, value in given.items():
            if np.iscomplexobj(value) or np.ma.is_masked(value):
                raise TypeError(f"{name} has complex or masked values")
        arrays = np.broadcast_arrays(*(np.asarray(given[name], float) for name in edges))
    except (TypeError, ValueError) as error:
        raise InputError(f"States must be numbers, or arrays that broadcast together: {error}") from error

    for (name, (low, high)), values in zip(edges.items(), arrays, strict=True):
        if (outside := is_outside(values, low, high)).any():
            raise InputError(f"{name} = {values[outside].flat[0]:.13g}: it runs from {low:.13g} to {high:.13g}.")
    return np.array([values.clip(*ends) for values, ends in zip(arrays, edges.values(), strict=True)])


def is_outside(values: Floats, low: float, high: float) -> Flags:
    least = min(high - low, 1.0)
    return ~((values >= low - ROUNDING * max(abs(low), least)) & (values <= high + ROUNDING * max(abs(high), least)))


def uncovered(region: Region, points: Floats) -> list[str]:
    """A warning for each state that leaves the region which the error estimate covers."""
    return [
        f"The error estimate covers {name} from {low:.4g} to {high:.4g} only; nearer a cut, the error is "
        "larger. To cover more, give the State an `interest`."
        for (name, (low, high)), values in zip(region.items(), points, strict=True)
        if is_outside(values[~np.isnan(values)] if values.ndim else values, low, high).any()
    ]


def warn_if_uncovered(region: Region, points: Floats) -> None:
    for message in uncovered(region, points):
        warn(message)


def free_name(name: str, taken: Container[Any]) -> str:
    """With as many underscores after it as make it differ from those `taken`."""
    return free_name(f"{name}_", taken) if name in taken else name


def boundary_columns(curves: Curves, states: Sequence[str] = ("x", "y")) -> dict[str, NDArray[Any]]:
    """All the curves' points, as the columns margin and curve, and then one for each state."""
    each = [(name, number, curve) for name, found in curves.items() for number, curve in enumerate(found)]
    lengths = np.array([curve.shape[1] for _, _, curve in each], int)
    points = np.hstack([np.zeros((len(states), 0)), *(curve for _, _, curve in each)])
    return {
        free_name("margin", states): np.repeat(np.array([name for name, _, _ in each], object), lengths),
        free_name("curve", states): np.repeat(np.array([number for _, number, _ in each], np.int64), lengths),
        **dict(zip(states, points, strict=True)),
    }
