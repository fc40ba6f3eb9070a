"""A two-grid error estimate: a solution again on a coarser mesh, so that what comes from both shows its error."""

from solvers.adaptive.cutting import DEGREE_GAP
from solvers.adaptive.long_run import coarser_for_moments
from solvers.adaptive.problem import Problem, comparison_tolerance
from solvers.cutcell.field import CutField
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.moments import Generator, Masses
from solvers.cutcell.space import Space
from solvers.cutcell.system import solve_on
from solvers.equations.model import Model
from solvers.estimates.moments import Moments, moments_on
from solvers.patches.field import Field


def coarsened(model: Model, field: Field, estimate: float) -> Field:
    """If Newton's method fails on that mesh, the solution's truncated series stands in."""
    precision = comparison_tolerance(estimate)
    if isinstance(field, CutField):
        space = Space(field.layout.with_degree(field.layout.degree - DEGREE_GAP))
        solved = solve_on(model, space, field, precision)
        return solved or space.field(space.project(field.values_at(*space.map_jets[:, 0])))
    truncated = field.resampled(coarser_for_moments(field.layout))
    return Problem(model).solve(truncated, precision, persist=False) or truncated


def moments_like(model: Model, field: Field, other: Moments) -> Moments:
    """The moments of `field`, on the mesh of those of another."""
    if isinstance(other.layout, CutLayout) and isinstance(other.poisson, Masses):
        return Generator(model, field, Space(other.layout), other.poisson.rest).moments()
    return moments_on(model, field.resampled(other.layout))
