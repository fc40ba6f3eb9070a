"""The curves on which a margin starts to bind."""

from functools import partial

import numpy as np

from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.equilibrium import evaluate
from kargar_model.models.kargar.portfolio import binding_in
from solvers.backends.backend import Array, quiet_numerics
from solvers.bases import chebyshev
from solvers.cutcell.curves import Curve, curves_of
from solvers.cutcell.field import CutField
from solvers.cutcell.tracing import trace
from solvers.estimates.accuracy import INSET
from solvers.fields import Field
from solvers.patches.patch import Patch

POINTS = 101
Curves = dict[str, list[Array]]
"""For "A" and "B", curves as arrays (2, points) of x and y."""


def boundary_parts(field: Field) -> dict[str, list[tuple[Patch, Array]]]:
    """For "A" and "B": the patches whose second rail is that margin's boundary, with points v up it."""
    layout = field.layout
    parts: dict[str, list[tuple[Patch, Array]]] = {"A": [], "B": []}
    for k in layout.boundary_patches:
        patch, beyond = layout.patches[k : k + 2]
        v = patch.v.stretch.inverse(np.linspace(0, 1, POINTS))
        start, end = patch.rail_jets(field.shape, v[[0, -1]])[1, 1, 0]
        for name, here, there in zip("AB", binding_in(patch.label), binding_in(beyond.label), strict=True):
            if here != there:
                parts[name].append((patch, v if start <= end else v[::-1]))
    return parts


def free_boundaries(economy: Economy, field: Field) -> Curves:
    """Each intermediary's curves: those solved for or, for a global solution, traced afterwards."""
    if isinstance(field, CutField):
        return {name: [np.array(curve[:2]) for curve in found] for name, found in cut_curves(economy, field).items()}
    if field.layout.is_open:
        return _traced(economy, field)
    return {
        name: [patch.rail_jets(field.shape, v)[1, :, 0].clip(0, 1) for patch, v in parts]
        for name, parts in boundary_parts(field).items()
    }


def cut_curves(economy: Economy, field: CutField) -> dict[str, list[Curve]]:
    """They are traced again, as the layout's own came from the solution before this one."""
    stretches = field.layout.stretches
    with quiet_numerics():
        atlas = trace(economy, field, stretches, precision=1e-6)

    def differ(i: int, left: int, right: int) -> bool:
        return binding_in(left)[i] != binding_in(right)[i]

    return {name: curves_of(atlas, stretches, partial(differ, i), POINTS) for i, name in enumerate("AB")}


def neighbouring_regimes(field: Field) -> list[tuple[int, int]]:
    if isinstance(field, CutField):
        strips = field.layout.atlas.strips
        return [pair for strip in strips for pair in zip(strip.labels, strip.labels[1:], strict=False)]
    return [seam.labels for seam in field.layout.seams]


def _traced(economy: Economy, field: Field) -> Curves:
    from contourpy import contour_generator

    def binds(points: Array, name: str) -> Array:
        return evaluate(economy, field.at(*points.clip(INSET, 1 - INSET))).quantities[f"binding_{name}"]

    axis = chebyshev.lobatto(65)
    grid = np.array(np.meshgrid(axis, axis))
    curves: Curves = {"A": [], "B": []}
    for name, found in curves.items():
        mask = binds(grid.reshape(2, -1), name).reshape(grid.shape[1:])
        for line in contour_generator(z=mask.astype(float), line_type="Separate").lines(0.5):
            # Each vertex is halfway between two grid points that differ; bisect between them.
            index = np.asarray(line).T
            low, high = axis[np.floor(index + 0.1).astype(int)], axis[np.ceil(index - 0.1).astype(int)]
            side = binds(low, name)
            for _ in range(12):
                middle = (low + high) / 2
                same = binds(middle, name) == side
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            found.append(middle if middle[1, 0] <= middle[1, -1] else middle[:, ::-1])
    return curves


def boundary_columns(curves: Curves) -> dict[str, Array]:
    """All the curves' points, as the columns margin, curve, x and y."""
    each = [(name, number, curve) for name, found in curves.items() for number, curve in enumerate(found)]
    lengths = np.array([curve.shape[1] for _, _, curve in each], int)
    x, y = np.hstack([np.zeros((2, 0)), *(curve for _, _, curve in each)])
    return {
        "margin": np.repeat(np.array([name for name, _, _ in each], object), lengths),
        "curve": np.repeat(np.array([number for _, number, _ in each], np.int64), lengths),
        "x": x,
        "y": y,
    }
