"""All of a solution's quantities as series of their own, which can be read without the model's code."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kargar_model.models.own.fitted import Fitted, on_square, relative_errors, spread_over
from kargar_model.models.own.posed import internal
from kargar_model.models.own.states import Interval, Levels
from kargar_model.results.storage import Group
from solvers.backends.backend import Array, Floats, quiet_numerics
from solvers.equations.compiled import outputs_at
from solvers.fields import Field, Sample
from solvers.fields.storing import layout_to_json, stored_field


@dataclass(frozen=True, eq=False)
class Table:
    names: list[str]
    """The states come first."""
    indicators: list[str]
    intervals: list[Interval]
    field: Field
    signs: Floats
    """Not zero where the square is stored, since a root such as that of a variance has no good series."""
    lost: tuple[str, ...] = ()
    """The quantities whose series are too poor to be read."""

    @classmethod
    def of(cls, fitted: Fitted) -> "tuple[Table, dict[str, float]]":
        """With each quantity's relative error over the region of interest."""
        posed, states = (
            fitted.posed,
            spread_over(fitted.region, fitted.intervals, 401 if fitted.continuous == 1 else 41),
        )
        names, indicators, exact = list(posed.names), list(posed.found.indicators), fitted.at(*states)
        signs = np.array([float((values >= 0).all()) - float((values <= 0).all()) for values in exact.values()])
        tables = [cls(names, indicators, fitted.intervals, _series(fitted, each), each) for each in (0 * signs, signs)]
        plain, squared = (relative_errors(exact, table.at(*states)) for table in tables)
        signs = signs * [name in plain and squared[name] < plain[name] / 100 for name in names]
        table = cls(names, indicators, fitted.intervals, _series(fitted, signs), signs)
        stored = table.at(*states)
        return table, relative_errors(exact, stored) | {
            name: np.mean(exact[name] != stored[name]) for name in indicators
        }

    def at(self, *states: Array) -> dict[str, Array]:
        values, signs = self.field.values_at(*on_square(self.intervals, list(states))), self.signs[:, None]
        values = np.where(signs == 0, values, signs * np.sqrt(values.clip(0)))
        values[np.isin(self.names, self.lost)] = np.nan
        values[: len(states)] = states
        return {
            name: row > 0.5 if name in self.indicators else row for name, row in zip(self.names, values, strict=True)
        }

    def without(self, names: list[str]) -> "Table":
        return replace(self, lost=tuple(name for name in names if name not in self.indicators))

    def group(self) -> Group:
        described = {"names": self.names, "indicators": self.indicators, "intervals": self.intervals}
        if isinstance(last := self.intervals[-1], Levels):
            described |= {"intervals": self.intervals[:-1], "chain": [last.name, last.values]}
        attrs = {"layout": layout_to_json(self.field.layout), "table": json.dumps(described)}
        return Group({"series": (("term",), self.field.vector, {}), "sign": (("quantity",), self.signs, {})}, attrs)

    @classmethod
    def from_dataset(cls, stored: Any) -> Self:
        described = json.loads(stored.attrs["table"])
        field = stored_field(stored.attrs["layout"], stored["series"].values, len(described["names"]))
        intervals = [Interval(*each) for each in described["intervals"]]
        if "chain" in described:
            intervals.append(Levels.of(*described["chain"]))
        return cls(described["names"], described["indicators"], intervals, field, stored["sign"].values)


def _series(fitted: Fitted, signs: Floats) -> Field:
    """On a finer mesh than the unknowns need."""
    posed, field = fitted.posed, fitted.field

    def stored(sample: Sample) -> Floats:
        with quiet_numerics():
            quantities = outputs_at(posed, sample, None if field.layout.is_open else sample.label).quantities
            values = np.array([quantities[internal(name)] for name in posed.names], float)
            return np.nan_to_num(np.where(signs[:, None] == 0, values, values**2), posinf=0.0, neginf=0.0)

    finer = 3 if fitted.continuous == 1 else 2
    return field.fit(stored, finer=finer - field.layout.is_graded)
