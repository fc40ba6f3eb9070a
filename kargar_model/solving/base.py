"""What can be read from the solution of any model. The analyses are imported when they are asked for."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from kargar_model.errors import warn
from kargar_model.interface.solved import GRID_POINTS, Solves
from kargar_model.parameters.params import checked_number
from kargar_model.results.result import Result
from kargar_model.results.storage import Group

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from kargar_model.analysis.horizons import Horizons


class AnySolution(Result, Solves):
    view = "kargar_model.presentation.views.solution"

    def free_boundary(self) -> "pd.DataFrame":
        """Points along the curves where a constraint starts to bind: columns margin, curve and the states.

        With one state, a curve is a single point.
        """
        from kargar_model.analysis.boundary import boundary_frame

        return boundary_frame(self._solved)

    def long_run(
        self, given: str | None = None, *, quantiles: ArrayLike | None = None, seed: int = 0
    ) -> "pd.DataFrame":
        """Long-run `mean` and `sd` of the states and of every quantity, and their `mean_error` and `sd_error`.

        The errors are absolute, and there is no sampling. The mean of `binding_A` is the probability that the
        constraint A binds. A moment that may not exist, or that its error swamps, is NaN, and
        `.attrs["reasons"][row][column]` says why. `.attrs` also has the largest relative `error_estimate`, and the
        `probability_error`.

        Parameters
        ----------
        given
            "binding_A" or "slack_A", with the name of any constraint, for the moments over those times alone.
            `.attrs` then has their `probability`.
        quantiles
            Such as `[0.05, 0.5]`. They are simulated with `seed`, and add the columns `5%`, `5%_se` and so on,
            before the two errors.

        Raises
        ------
        SolveError
            If there is no stationary distribution.
        """
        from kargar_model.analysis.long_run import moment_table
        from kargar_model.results.reasons import moment_frame

        found, simulated = moment_table(self._solved, given), None
        for message in found.warnings:
            warn(message)
        if quantiles is not None:
            from kargar_model.experiments.density import long_run_quantiles

            simulated = long_run_quantiles(self._solved, quantiles, given, seed)
        return moment_frame(found.measured, self._solved.glossary.names, found.attrs, simulated)

    def stationary_density(self, bins: int = 100, seed: int = 0) -> "xr.DataArray":
        """The long-run density of the states: a histogram of simulated ones, over the region that they visit."""
        from kargar_model.experiments.density import stationary_density

        return stationary_density(self._solved, bins, seed)

    def simulate(self, **options: Any) -> "xr.Dataset":
        """`kargar_model.simulate` for this solution."""
        from kargar_model.experiments.simulation import simulate_with

        return simulate_with(self._solved, **options)

    def sensitivities(self, wrt: Any = None) -> Any:
        """`kargar_model.sensitivities` for this solution."""
        from kargar_model.analysis.sensitivities import sensitivities

        return sensitivities(self._solved, wrt)

    def horizons(self, years: Any = None, state: Any = None, *, margin: str | None = None) -> "Horizons":
        """`kargar_model.horizons` for this solution."""
        from kargar_model.analysis.horizons import horizons

        return horizons(self._solved, years, state, margin=margin)

    def to_xarray(self, points: int = GRID_POINTS) -> "xr.Dataset":
        """Every quantity on a regular grid with `points` values of each state."""
        import xarray as xr

        count = checked_number("points", points, 2, 2001)
        root = self._solved.on_grid(int(count))
        return xr.Dataset(root.variables, attrs=root.attrs)

    def _groups(self) -> dict[str, Group]:
        return self._solved.groups()
