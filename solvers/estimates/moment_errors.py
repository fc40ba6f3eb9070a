"""The error of each long-run mean and standard deviation, for any model."""

from solvers.backends.backend import Array, namespace
from solvers.equations.model import Model
from solvers.estimates.moments import ROUNDING, Spread, among
from solvers.estimates.significance import Measured, Reason, is_swamped

OF_A_DEVIATION = 3
"""A standard deviation rests on slopes, so its relative error is at least this many times the solution's."""
OF_AN_UNCHECKED, MOST_ADDED = 10, 1e-3
"""The estimate does not cover an `unchecked` quantity, which may rest on second derivatives. It counts this many
times, up to that size; in a rougher solution the change of mesh shows the error."""


def measured_moments(model: Model, spread: Spread, estimate: Array, further: Array = 0.0) -> Measured:
    """Means and then standard deviations: shape (2, variables).

    An error is the sum of the mesh's, of what the solution's own `estimate` implies, and of any `further` one.
    """
    xp, (mean, sd) = namespace(spread.moments, estimate), spread.moments
    is_probability, known_sd = among(model, model.indicators), xp.where(xp.isnan(sd), 0.0, sd)
    sizes = xp.where(is_probability, 1.0, spread.sizes)
    # The estimate is relative to the largest size of a quantity that it covers. Another may have a pole.
    scale = xp.where(among(model, model.measured), sizes, xp.fmax(abs(mean), known_sd))
    raised = xp.maximum(estimate, xp.minimum(OF_AN_UNCHECKED * estimate, MOST_ADDED))
    relative = xp.where(among(model, model.unchecked), raised, estimate)
    # A boundary that moves changes a probability by its density there, which is small if the event is rare.
    in_mean = relative * xp.where(is_probability, 2 * known_sd, scale)
    in_mean = in_mean + ROUNDING * xp.where(mean == 0, 0.0, xp.maximum(scale, xp.minimum(sizes, 1.0)))
    # The error of a nearly constant quantity varies less than the quantity's size, but by more than the quantity does.
    of_sd = xp.maximum(OF_A_DEVIATION * known_sd, xp.sqrt(known_sd * scale))
    in_sd = relative * xp.where(is_probability, known_sd > 0, of_sd)
    errors = spread.changes + xp.array([in_mean, in_sd]) + further

    surely_exists = ~among(model, model.unchecked) & model.has_bounded_quantities
    found = Measured(spread.moments, errors, xp.zeros(errors.shape, int))
    found = found.without(xp.isnan(spread.moments) & ~surely_exists, Reason.UNSETTLED)
    is_lost = [is_swamped(mean, errors[0], sizes, estimate), is_swamped(sd, errors[1], xp.where(sd == 0, sizes, 0.0))]
    return found.without(xp.array(is_lost) | ~xp.isfinite(spread.moments), Reason.SWAMPED)
