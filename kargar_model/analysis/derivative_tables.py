"""What the sensitivities of any model have in common: elasticities, a dataset, a file and a figure."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.analysis.derivative_errors import Accuracy, Reading, Slopes, measured_levels, measured_slopes
from kargar_model.errors import AccuracyWarning, InputError, SolveError
from kargar_model.parameters.params import suggestion
from kargar_model.results.door import above
from kargar_model.results.reasons import MOMENT_COLUMNS, by_label, from_words, in_words
from kargar_model.results.result import Result, groups_of
from kargar_model.results.storage import Group
from solvers.backends.backend import Array, quiet_numerics
from solvers.estimates.accuracy import SMALLEST_SIZE
from solvers.estimates.significance import Measured, Reason

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIMS = ("statistic", "quantity", "parameter")
NO_ERRORS = "This file is from a release that did not measure the derivatives' errors. Compute them again."


class Source(Protocol):
    """One solution, linearised in some parameters. A reading's first axis follows the quantities."""

    def steady_state(self) -> Reading: ...

    def long_run(self) -> Reading:
        """Its second axis has the mean and the standard deviation."""


class DerivativeTables(Result):
    wrt: tuple[str, ...]
    _solution: Any
    _stored: xr.Dataset | None = None
    """The tables of the file that it was loaded from."""

    @property
    @abstractmethod
    def _names(self) -> tuple[str, ...]:
        """The tables' rows."""

    @property
    @abstractmethod
    def _parameters(self) -> tuple[str, ...]:
        """All that could be in `wrt`."""

    @property
    @abstractmethod
    def _sizes(self) -> Array:
        """Each row's usual size over the states."""

    @abstractmethod
    def _moments(self) -> Measured:
        """The solution's means and then its standard deviations. Any doubt about them is raised as a warning."""

    @abstractmethod
    def _linearised_in(self, others: tuple[str, ...]) -> Sequence[Any]:
        """A `Source` in `wrt` and then in `others`: for the solution, and then for each one that shows its error."""

    @abstractmethod
    def _header(self, messages: list[str]) -> dict[str, Any]: ...

    @property
    def params(self) -> Any:  # type: ignore[override]
        return self._solution.params

    @property
    def error_estimate(self) -> float:  # type: ignore[override]
        """That of the solution. Each derivative has its own, which `errors=True` gives."""
        return float(self._solution.error_estimate)

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(str(self._dataset.attrs["warnings"]).splitlines())

    @property
    def _accuracy(self) -> Accuracy:
        return Accuracy(self.error_estimate, self.error_estimate)

    @cached_property
    def _sources(self) -> Sequence[Any]:
        return self._linearised_in(())

    @cached_property
    def _in_every_parameter(self) -> tuple[tuple[str, ...], Sequence[Source]]:
        """The errors in all parameters bear on each one's, so the tables do not depend on which were asked for."""
        if others := tuple(name for name in self._parameters if name not in self.wrt):
            with suppress(SolveError):
                return self.wrt + others, self._linearised_in(others)
        return self.wrt, self._sources

    def _values_of(self, parameters: Sequence[str]) -> Array:
        values = self.params.model_dump()
        return np.array([values[name] for name in parameters], float)

    def _at_states(self, readings: Sequence[Reading], sizes: Array, parameters: Sequence[str] = ()) -> Slopes:
        """From readings of quantities at states, in the `parameters` or else in `wrt`."""
        with quiet_numerics():
            levels = measured_levels(readings, sizes, self._accuracy)
            values = self._values_of(parameters or self.wrt)
            slopes = measured_slopes(readings, levels, sizes, sizes, values, self._accuracy)
        return slopes.part(np.s_[..., : len(self.wrt)])

    def _of_steady_state(self) -> Slopes:
        parameters, sources = self._in_every_parameter
        return self._at_states([source.steady_state() for source in sources], self._sizes, parameters)

    def _of_moments(self) -> Slopes:
        """With the axes quantity, statistic and parameter."""
        levels = Measured._make(each.T for each in self._moments())
        parameters, readings = self._in_every_parameter[0], self._long_run_readings
        sd, ours = levels.values[:, 1], readings[0]
        with quiet_numerics():
            # A moment that had to be rescued from a pole is not the one that was differentiated.
            is_another = (np.abs(ours.levels - levels.values) > levels.errors)[..., None]
            sizes = np.column_stack([self._sizes, np.where(sd == 0, self._sizes, sd)])
            values = self._values_of(parameters)
            slopes = measured_slopes(readings, levels, np.fmax(sd, 0)[:, None], sizes, values, self._accuracy)
        slopes = Slopes._make(each.without(is_another, Reason.SWAMPED) for each in slopes)
        return slopes.part(np.s_[..., : len(self.wrt)])

    @cached_property
    def _long_run_readings(self) -> list[Reading]:
        return [source.long_run() for source in self._in_every_parameter[1]]

    def _frame(self, slopes: Slopes, columns: Any, elasticities: bool, errors: bool) -> pd.DataFrame:
        rows = list(self._names)
        table = pd.DataFrame(slopes.chosen(elasticities, errors).reshape(len(rows), -1), rows, columns, copy=True)
        reasons = (slopes.elasticities if elasticities else slopes.derivatives).reasons
        table.attrs = {"reasons": by_label(in_words(reasons).reshape(len(rows), -1), rows, list(columns))}
        return table

    def steady_state(self, elasticities: bool = False, *, errors: bool = False) -> pd.DataFrame:
        """Derivatives of the steady state, and of every quantity there as the steady state moves."""
        return self._frame(self._of_steady_state(), list(self.wrt), elasticities, errors)

    def long_run(self, elasticities: bool = False, *, errors: bool = False) -> pd.DataFrame:
        """Derivatives of the long-run moments: `.loc[quantity, "mean"]` has one for each of `wrt`."""
        columns = pd.MultiIndex.from_product([MOMENT_COLUMNS, self.wrt])
        return self._frame(self._of_moments(), columns, elasticities, errors)

    @cached_property
    def _dataset(self) -> xr.Dataset:
        if self._stored is not None:
            return self._stored
        tables: dict[str, Slopes] = {}
        messages = list(self._solution.warnings)
        with catch_warnings(record=True) as doubts:
            simplefilter("always", AccuracyWarning)
            with suppress(SolveError):
                tables["steady_state"] = self._of_steady_state()
            try:
                moments = self._of_moments()
                tables |= {statistic: moments.part(np.s_[:, k]) for k, statistic in enumerate(MOMENT_COLUMNS)}
            except SolveError as error:
                if not tables:
                    raise
                messages.append(str(error))
        messages += dict.fromkeys(str(each.message) for each in doubts if each.category is AccuracyWarning)

        derivatives, elasticities = (
            Measured._make(map(np.array, zip(*each, strict=True))) for each in zip(*tables.values(), strict=True)
        )
        variables = {
            "derivative": (_DIMS, derivatives.values, {"long_name": "Derivative in the parameter"}),
            "elasticity": (_DIMS, elasticities.values, {"long_name": "Elasticity in the parameter", "units": "1"}),
            **_error_variables(Slopes(derivatives, elasticities)),
        }
        coords = {"statistic": list(tables), "quantity": list(self._names), "parameter": list(self.wrt)}
        return xr.Dataset(variables, coords, self._header(messages))

    def to_xarray(self) -> xr.Dataset:
        """`derivative` and `elasticity`, along `statistic` (steady_state, mean, sd), `quantity` and `parameter`.

        `derivative_error` and `elasticity_error` are absolute. Where either number is NaN, `reason` says why.
        """
        return self._dataset.copy(deep=True)

    def _groups(self) -> dict[str, Group]:
        inner = {f"/solution{path}".rstrip("/"): group for path, group in groups_of(self._solution).items()}
        return {"/": Group.of(self._dataset), **inner}

    @staticmethod
    def _solution_groups(groups: Any) -> dict[str, Any]:
        return {path.removeprefix("/solution") or "/": each for path, each in groups.items() if path != "/"}

    def plot(self, quantity: str | None = None, statistic: str = "steady_state", *, ax: "Axes | None" = None) -> "Axes":
        """Bars of a quantity's elasticities: at the "steady_state", or of its long-run "mean" or "sd"."""
        names = self._dataset["quantity"].values.tolist()
        quantity = quantity or ("risk_premium" if "risk_premium" in names else names[-1])
        for name, choices in ((quantity, names), (statistic, self._dataset["statistic"].values.tolist())):
            if name not in choices:
                raise InputError(f"There is no {name!r} to plot. {suggestion(str(name), choices)}")
        return above("plot_elasticities")(self._dataset, quantity, statistic, ax)


def _error_variables(slopes: Slopes) -> dict[str, Any]:
    derivatives, elasticities = slopes
    return {
        "derivative_error": (_DIMS, derivatives.errors, {"long_name": "Derivative, estimated error"}),
        "elasticity_error": (_DIMS, elasticities.errors, {"long_name": "Elasticity, estimated error", "units": "1"}),
        "reason": (_DIMS, in_words(elasticities.reasons), {"long_name": "Why there is no number"}),
    }


def with_unknown_errors(stored: xr.Dataset) -> xr.Dataset:
    """The tables of a file from before 0.3.0, in today's form."""
    if "reason" in stored:
        return stored
    tables = (Measured.of(stored[name].values, np.nan, Reason.NO_DERIVATIVE) for name in ("derivative", "elasticity"))
    messages = [*str(stored.attrs["warnings"]).splitlines(), NO_ERRORS]
    return stored.assign(_error_variables(Slopes._make(tables))).assign_attrs(warnings="\n".join(messages))


def stored_slopes(stored: xr.Dataset, statistics: Sequence[str]) -> Slopes:
    """With the axes quantity, statistic and parameter."""
    data = stored.sel(statistic=list(statistics)).transpose("quantity", "statistic", "parameter")
    reasons = from_words(data["reason"].values)
    return Slopes._make(
        Measured(data[name].values, data[f"{name}_error"].values, reasons * np.isnan(data[name].values))
        for name in ("derivative", "elasticity")
    )


def usual_sizes(values: Array) -> Array:
    """From each quantity's values at states that are spread over the region. A pole has no effect on a quantile."""
    sizes = np.nan_to_num(np.abs(values), posinf=0.0)
    return np.quantile(sizes, 0.9, axis=1).clip(SMALLEST_SIZE)
