"""Some points of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kargar_model.models.kargar.economy import Economy, economy_of
from kargar_model.parameters.params import Params


@dataclass(frozen=True)
class Points(Sequence[Params]):
    """Checking a `Params` takes longer than a device takes to solve it, so one is made only when it is asked for."""

    base: Params
    changes: list[dict[str, Any]]

    def __len__(self) -> int:
        return len(self.changes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Points(self.base, self.changes[index])
        return self.base.replace(**self.changes[index])


def economies_of(points: Sequence[Params]) -> list[Economy]:
    if not isinstance(points, Points):
        return [economy_of(params) for params in points]
    base, economies = economy_of(points.base), []
    for change in points.changes:
        numbers = {name: value for name, value in change.items() if name != "entry"}
        if "entry" in change:
            numbers["exact_entry"] = float(change["entry"] == "exact")
        economies.append(base._replace(**numbers))
    return economies
