"""The solved equilibrium, and what can be read from it."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kargar_model.errors import AccuracyWarning, InputError
from kargar_model.models.kargar.boundary import boundary_columns
from kargar_model.models.kargar.economy import economy_of
from kargar_model.models.kargar.quantities import LEVERAGES, NAMES, QUANTITIES, attributes
from kargar_model.models.kargar.solved import Solved
from kargar_model.parameters.params import NO_AUTODIFF, ROUNDING, Params, carries_gradient
from kargar_model.results.door import above
from kargar_model.results.result import Result, stored_params
from kargar_model.results.storage import Group, Groups, header
from solvers.estimates.steady import SteadyState
from solvers.fields import Field
from solvers.fields.storing import format_version_for, layout_to_json, stored_field

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

GRID_POINTS = 101


def as_states(x: ArrayLike, y: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """x and y broadcast together, and checked to lie in the unit square."""
    states = [_as_state("x", x), _as_state("y", y)]
    try:
        x, y = np.broadcast_arrays(*states)
    except ValueError as error:
        raise InputError(f"x and y must be numbers, or arrays that broadcast together: {error}") from error
    return x, y


def _as_state(name: str, given: Any) -> NDArray[np.float64]:
    if carries_gradient(given):
        raise InputError(f"{name}: {NO_AUTODIFF}.")
    try:
        if np.iscomplexobj(given) or np.ma.is_masked(given):
            raise TypeError(f"{name} has complex or masked values")
        values = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be numbers, or arrays that broadcast together: {error}") from error
    outside = ~((values >= -ROUNDING) & (values <= 1 + ROUNDING))
    if outside.any():
        raise InputError(f"{name} = {values[outside].flat[0]:.13g}: the states are wealth shares, between 0 and 1.")
    return values.clip(0, 1)


class Solution(Result):
    """An equilibrium on the whole state space. Get one from `solve` or `load`.

    Attributes
    ----------
    params : Params
        The values that it was solved at.
    error_estimate : float
        The largest error over the square, relative to each quantity's largest size, at its worst
        over the consumption ratios, risk premium, volatility, interest rate and leverages.
    residual : float
        The largest HJB residual between the collocation nodes.
    warnings : tuple of str
        Why the solution is less than was asked for; empty if it is not.
    """

    kind = "solution"

    def __init__(
        self,
        params: Params,
        field: Field,
        error_estimate: float,
        residual: float,
        warnings: tuple[str, ...],
        unstable_regime: bool = False,
    ) -> None:
        self.params = params
        self.error_estimate = error_estimate
        self.residual = residual
        self.warnings = warnings
        self._field = field
        self._unstable_regime = unstable_regime

    @cached_property
    def _solved(self) -> Solved:
        tolerance = self.params.tolerance
        return Solved(economy_of(self.params), self._field, tolerance, self.error_estimate, self._unstable_regime)

    @property
    def method(self) -> str:
        """The method that was used: "global" also where the fitted method fell back on it."""
        return "global" if self._field.layout.is_open else "fitted"

    def at(self, x: ArrayLike, y: ArrayLike) -> dict[str, Any]:
        """Every quantity, by name, at the states (x, y), which broadcast against each other."""
        return self._solved.at(*as_states(x, y), names=QUANTITIES)

    @property
    def steady_state(self) -> SteadyState:
        """The stochastic steady state (x, y), where both drifts are zero."""
        return self._solved.steady_state

    def free_boundary(self) -> "pd.DataFrame":
        """Points along the curves where a margin starts to bind: columns margin, curve, x and y."""
        import pandas as pd

        return pd.DataFrame(boundary_columns(self._solved.curves)).astype({"margin": object})

    def long_run(
        self, given: str | None = None, *, quantiles: ArrayLike | None = None, seed: int = 0
    ) -> "pd.DataFrame":
        """Long-run `mean` and `sd` of the states and of every quantity, and their `mean_error` and `sd_error`.

        The errors are absolute, and there is no sampling. The mean of `binding_A` or `binding_B` is the probability
        that the margin binds. A moment that may not exist, or that its error swamps, is NaN, and
        `.attrs["reasons"][row][column]` says why. `.attrs` also has the largest relative `error_estimate`, and the
        `probability_error`.

        Parameters
        ----------
        given
            "binding_A", "slack_A", "binding_B" or "slack_B", for the moments over those times alone.
            `.attrs` then has their `probability`.
        quantiles
            Such as `[0.05, 0.5]`. They are simulated with `seed`, and add the columns `5%`, `5%_se` and so on,
            before the two errors.
        """
        from kargar_model.analysis.long_run import moment_table
        from kargar_model.results.reasons import moment_frame

        found = moment_table(self._solved, given)
        for message in found.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        simulated = None if quantiles is None else above("long_run_quantiles")(self, quantiles, given, seed)
        return moment_frame(found.measured, NAMES, found.attrs, simulated)

    def cyclicality(self, x: ArrayLike, y: ArrayLike) -> dict[str, Any]:
        """How each leverage moves with the shock: the diffusion of its logarithm, per √year.

        It is positive where that leverage is procyclical.
        """
        found = self._solved.at(*as_states(x, y), names=[f"cyclicality_{name}" for name in "ABC"])
        return dict(zip(LEVERAGES, found.values(), strict=True))

    def stationary_density(self, bins: int = 100, seed: int = 0) -> "xr.DataArray":
        """The long-run density of (x, y): a histogram of simulated states, over the region they visit."""
        return above("stationary_density")(self, bins, seed)

    def to_xarray(self, points: int = GRID_POINTS) -> "xr.Dataset":
        """Every quantity on a regular grid with `points` values of x and of y."""
        import xarray as xr

        if not (isinstance(points, int | np.integer) and 2 <= points <= 2001):
            raise InputError(f"points = {points}: it must be a whole number between 2 and 2001.")
        root = self._on_grid(points)
        return xr.Dataset(root.variables, attrs=root.attrs)

    def _on_grid(self, points: int) -> Group:
        axis = np.arange(points) / (points - 1)  # Unlike linspace, this gives 0.35 where a user would type it.
        variables: dict[str, Any] = {name: ((name,), axis, attributes(name)) for name in "xy"}
        variables |= {
            name: (("x", "y"), values, attributes(name)) for name, values in self.at(axis[:, None], axis).items()
        }
        attrs = {
            "format_version": format_version_for(layout_to_json(self._field.layout)),
            "method": self.method,
            "residual": self.residual,
            "unstable_regime": int(self._unstable_regime),
            "tolerance_met": int(self.error_estimate <= self.params.tolerance),
            "steady_state": np.array(self.steady_state),
        }
        return Group(variables, header(self.kind, self.params.to_toml(), self.error_estimate, self.warnings) | attrs)

    def plot(
        self,
        quantity: str = "risk_premium",
        *,
        x: float | None = None,
        y: float | None = None,
        ax: "Axes | None" = None,
        **line: Any,
    ) -> "Axes":
        """A map of a quantity over the square or, with `x` or `y` held fixed, a slice through it.

        Further keywords, such as `label` and `color`, style the slice's line.
        """
        return above("plot_quantity")(self, quantity, x, y, ax, line)

    def _groups(self) -> dict[str, Group]:
        field = self._field
        boundary = boundary_columns(self._solved.curves)
        coefficients = {"h": (("agent", "term"), field.coefficients), "shape": (("shape_term",), field.shape)}
        return {
            "/": self._on_grid(GRID_POINTS),
            "/coefficients": Group(
                {name: (*entry, {}) for name, entry in coefficients.items()}, {"layout": layout_to_json(field.layout)}
            ),
            "/free_boundary": Group(
                {f"boundary_{name}": (("point",), column, {}) for name, column in boundary.items()}, {}
            ),
        }

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        root, stored = groups["/"].attrs, groups["/coefficients"]
        field = stored_field(stored.attrs["layout"], np.append(stored["h"].values, stored["shape"].values))
        return cls(
            stored_params(root),
            field,
            float(root["error_estimate"]),
            float(root["residual"]),
            tuple(str(root["warnings"]).splitlines()),
            bool(root["unstable_regime"]),
        )


def solved_of(solution: Solution) -> Solved:
    """What the layers above work with."""
    return solution._solved


def start_of(solution: Solution, params: Params) -> tuple[float, float]:
    """The state that `params` names, with the steady state for what it leaves out."""
    return (
        solution.steady_state.x if params.start_x is None else params.start_x,
        solution.steady_state.y if params.start_y is None else params.start_y,
    )
