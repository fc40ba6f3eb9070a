"""What a user's by-products do between the nodes of the moments' mesh, where two meshes can both miss it.

The moments are found again from many more points: with one state by integrating the density, and otherwise by
projecting each quantity on the mesh's polynomials before it is averaged. The first has an error of its own, and can
replace the mesh's number. The second only shows how far off that is.
"""

from contextlib import suppress

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own.density import integrated
from kargar_model.models.own.fitted import BLOCK, Fitted
from solvers.adaptive.long_run import long_run
from solvers.backends.backend import Array, Flags
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.estimates.moments import NO_VARIATION, UNSETTLED, LongRun, Spread, spread_of, values_of
from solvers.fields import Layout

REFERENCE_TOLERANCE = 1e-5
"""Of the mesh on which quantities are projected."""
FINE, COARSE = 1024, 48
"""A projection is made on two grids, each fine along one state."""
SHARED_TERMS = 24
"""Along each state, where the mesh has several pieces and so no one set of polynomials."""
CAUTION = 2.0
PRECISE = 1e-3
"""An integral replaces the mesh's number only if its error is under this share of the quantity's moments."""
SLIGHT = 1e-9
"""A smaller difference, relative to a quantity's size, may be rounding."""


def corrected(solutions: list[Fitted], spreads: list[Spread], is_sharp: Flags, jumps: Flags) -> list[Spread]:
    """For a solution, and then any with its cuts moved. The two masks follow the spreads' variables."""
    ours, dense = spreads[0], _integrated(solutions[0])
    if dense is None:
        if not is_sharp.any():
            return spreads
        dense = _projected(solutions[0], _reference(solutions[0]), is_sharp)
        return [_with_distance_counted(ours, dense, is_sharp), *spreads[1:]]

    is_off = _is_off(ours, dense)
    is_wanted = is_off.copy()
    for each in spreads:
        is_rough = jumps | (each.changes > REFERENCE_TOLERANCE * ours.sizes)
        is_wanted |= np.isnan(each.moments) | (is_rough & (dense.changes < each.changes))
    spreads = [_with_distance_counted(ours, dense, is_off), *spreads[1:]]
    if not (is_wanted & _is_precise(dense)).any():
        return spreads

    integrals = [dense]
    for moved in solutions[1:]:
        if (further := integrated(moved)) is None:
            return spreads
        integrals.append(further)
    # An integral between two cuts is finite even if the moment is not, but then it changes as they move.
    is_settled = np.abs(integrals[-1].moments - dense.moments) <= UNSETTLED * np.abs(dense.moments).max(axis=0)
    is_taken = is_wanted & is_settled & _is_precise(dense) & _is_precise(integrals[-1])
    is_taken[1] &= is_taken[0] | ~is_wanted[0]
    return [_replaced(spread, integral, is_taken) for spread, integral in zip(spreads, integrals, strict=True)]


def is_missed(fitted: Fitted, is_sharp: Flags) -> Flags:
    """Which of the sharp variables a mesh gets wrong by more than it knows, or hardly follows at all."""
    if is_sharp.any():
        with suppress(SolveError):
            reference = _reference(fitted)
            ours = spread_of(fitted.posed, reference)
            dense = _integrated(fitted) or _projected(fitted, reference, is_sharp)
            distance = np.abs(dense.moments[0] - reference.moments.mean)
            is_far = distance > dense.changes[0] + UNSETTLED * np.abs(dense.moments).max(axis=0)
            return is_sharp & (_is_off(ours._replace(changes=3 * ours.changes), dense)[0] | is_far)
    return is_sharp


def _integrated(fitted: Fitted) -> Spread | None:
    return integrated(fitted) if len(fitted.intervals) == 1 else None


def _reference(fitted: Fitted) -> LongRun:
    return long_run(fitted.posed, fitted.field, fitted.posed.goal_for(REFERENCE_TOLERANCE))


def _is_off(ours: Spread, dense: Spread) -> Flags:
    return np.abs(dense.moments - ours.moments) > ours.changes + dense.changes + SLIGHT * dense.sizes


def _is_precise(dense: Spread) -> Flags:
    """A standard deviation that may be only rounding is left to the mesh's own rule."""
    mean, sd = np.abs(dense.moments)
    is_precise = dense.changes <= PRECISE * np.array([np.fmax(mean, np.where(np.isfinite(sd), sd, 0.0)), sd])
    is_precise[0] &= (dense.changes[0] <= PRECISE * mean) | is_precise[1]
    is_precise[1] &= sd > NO_VARIATION**2 * mean
    return is_precise & np.isfinite(dense.moments)


def _with_distance_counted(ours: Spread, dense: Spread, where: Flags) -> Spread:
    distance = np.nan_to_num(np.abs(dense.moments - ours.moments))
    return ours._replace(changes=ours.changes + np.where(where, CAUTION * distance, 0.0))


def _replaced(ours: Spread, dense: Spread, where: Flags) -> Spread:
    moments, changes = np.where(where, dense.moments, ours.moments), np.where(where, dense.changes, ours.changes)
    return Spread(moments, changes, np.where(where.any(axis=0), np.fmax(ours.sizes, dense.sizes), ours.sizes))


def _projected(fitted: Fitted, reference: LongRun, which: Array) -> Spread:
    """From the grid that differs more from the mesh. The variables not asked for keep the mesh's moments."""
    mesh, has_two_states = reference.moments, fitted.continuous == 2
    expected = _expected_polynomials(fitted, reference)
    on_mesh = np.array([mesh.mean, mesh.sd])
    moments = on_mesh.copy()
    for counts in [(FINE, COARSE), (COARSE, FINE)] if has_two_states else [(8 * FINE, 1)]:
        # The odd points of this many Lobatto points are Gauss points.
        x, y = (fitted.field.mesh_axes(2 * count + 1)[k][1::2] for k, count in enumerate(counts))
        in_x, in_y = (_projection(count, terms) for count, terms in zip(counts, expected.shape, strict=True))
        if chain := fitted.field.chain:
            y, in_y = chain.places, np.eye(chain.size)
        weights = (in_x.T @ expected @ in_y).ravel()
        values = _values(fitted, np.repeat(x, len(y)), np.tile(y, len(x)))
        mean = values @ weights
        found = np.array([mean, np.sqrt(np.abs((values - mean[:, None]) ** 2 @ weights))])
        moments = np.where(which & (np.abs(found - on_mesh) > np.abs(moments - on_mesh)), found, moments)
    return Spread(moments, np.zeros_like(moments), np.abs(moments).max(axis=0))


def _expected_polynomials(fitted: Fitted, reference: LongRun) -> Array:
    """The long-run means of products of Chebyshev polynomials, in the mesh's stretched coordinates."""
    mesh, states = reference.moments, fitted.continuous
    layout = mesh.layout
    if isinstance(layout, Layout) and len(layout.patches) == 1 and not any(layout.orientation) and not layout.is_graded:
        counts = [min(axis.size, COARSE if states == 2 else FINE) for axis in reversed(layout.axes)]
    else:
        counts = [SHARED_TERMS, SHARED_TERMS if states == 2 else 1]
    axes, even = fitted.field.mesh_axes(8 * FINE), chebyshev.lobatto(8 * FINE)
    in_x, in_y = (chebyshev.values(np.interp(mesh.values[k], axes[k], even), counts[k]).T for k in (0, 1))
    if chain := fitted.field.chain:
        in_y = np.eye(chain.size)[:, chain.index_of(mesh.values[1])]
    return np.array([mesh.poisson.mean(each * in_y) for each in in_x])


def _projection(points: int, terms: int) -> Array:
    """From values at so many Gauss points to the first coefficients."""
    matrix = chebyshev.values(chebyshev.gauss(points), terms).T * (2 / points)
    matrix[0] /= 2
    return matrix


def _values(fitted: Fitted, x: Array, y: Array) -> Array:
    samples = (fitted.field.at(x[k : k + BLOCK], y[k : k + BLOCK]) for k in range(0, len(x), BLOCK))
    return np.hstack([values_of(fitted.posed, sample, outputs_at(fitted.posed, sample)) for sample in samples])
