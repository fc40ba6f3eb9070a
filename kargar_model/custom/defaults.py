"""The dictionary that `Model.parameters` returns."""

import sys
from typing import Any

from kargar_model.parameters.values import cannot_be_changed


class _Counter(dict[str, float]):
    """Shows how many references this Python gives a dictionary that is edited without being held."""

    counts: dict[str, int] = {}

    def __setitem__(self, name: str, value: float) -> None:
        self.counts["item"] = sys.getrefcount(self)

    def update(self, /, *others: Any, **changes: float) -> None:
        self.counts["update"] = sys.getrefcount(self)


_Counter()["r"] = 0.0
_Counter().update(r=0.0)


class Defaults(dict[str, float]):
    """A copy, which may be edited and passed to `solve`.

    But `model.parameters["r"] = 0.1` edits a copy that nothing holds, so it could have no effect, and is refused.
    It differs from `values = model.parameters; values["r"] = 0.1` only in the number of references to the copy.
    """

    def __setitem__(self, name: str, value: float) -> None:
        if sys.getrefcount(self) <= _Counter.counts["item"]:
            raise cannot_be_changed(name)
        super().__setitem__(name, value)

    def update(self, /, *others: Any, **changes: float) -> None:
        changes = dict(*others, **changes)
        if changes and sys.getrefcount(self) <= _Counter.counts["update"]:
            raise cannot_be_changed(next(iter(changes)))
        super().update(changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
