"""The arithmetic at one point, as a list of operations on numbers and truth values.

An operation that is already in the list is not added twice, and one with a constant is simplified.
That is what makes forward differentiation cheap: most of its tangents are exactly 0 or 1.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "trunc": np.trunc,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "and": np.logical_and,
    "or": np.logical_or,
}
TRUTHS = ("truth", "lt", "le", "eq", "ne", "and", "or", "not")
"""The operations that give a truth value. All others give a number, whole numbers included."""


class Untranslatable(Exception):
    """The function uses an operation that only XLA can compile, or is too long to be written out."""


class Operation(NamedTuple):
    name: str
    operands: tuple[int, ...]
    """Places in the list."""
    detail: Any = None
    """A constant's value, or the row of an input or a parameter."""


class Graph:
    def __init__(self, limit: float = np.inf) -> None:
        """It may hold `limit` operations."""
        self.limit = limit
        self.operations: list[Operation] = []
        self._places: dict[Operation, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def leaf(self, name: str, detail: Any) -> int:
        return self._place(Operation(name, (), detail))

    def constant(self, value: Any) -> int:
        if isinstance(value, bool | np.bool_):
            return self.leaf("truth", bool(value))
        return self.leaf("number", float(value))

    def value_at(self, place: int) -> Any:
        """A constant's value, or None."""
        operation = self.operations[place]
        return operation.detail if operation.name in ("number", "truth") else None

    def is_truth(self, place: int) -> bool:
        return self.operations[place].name in TRUTHS

    def apply(self, name: str, *operands: int) -> int:
        if name in _ON_CONSTANTS:
            values = [self.value_at(operand) for operand in operands]
            if None not in values:
                with np.errstate(all="ignore"):
                    return self.constant(_ON_CONSTANTS[name](*values))
        if name in ("add", "mul"):
            operands = tuple(sorted(operands))  # This also puts `zero` and `one` first.
        simpler = self._simplified(name, operands)
        return self._place(Operation(name, operands)) if simpler is None else simpler

    def _simplified(self, name: str, operands: tuple[int, ...]) -> int | None:
        first, last = operands[0], operands[-1]
        if name in ("mul", "div", "sub") and first == self.zero:
            return self.apply("neg", last) if name == "sub" else self.zero
        if (name, first) in (("add", self.zero), ("mul", self.one)):
            return last
        if (name, last) in (("sub", self.zero), ("div", self.one)):
            return first
        if name == "mul":
            for mask, other in (operands, operands[::-1]):
                # XLA too takes a false condition times anything, even NaN, for zero.
                if self.operations[mask].name == "select" and self.operations[mask].operands[1:] == (
                    self.one,
                    self.zero,
                ):
                    return self.apply("select", self.operations[mask].operands[0], other, self.zero)
        if name == "select" and (condition := self.value_at(first)) is not None:
            return operands[1] if condition else last
        if name == "select" and operands[1] == last:
            return last
        return None

    def _place(self, operation: Operation) -> int:
        if operation not in self._places:
            if len(self.operations) >= self.limit:
                raise Untranslatable("too many operations")
            self._places[operation] = len(self.operations)
            self.operations.append(operation)
        return self._places[operation]

    def needed_for(self, results: list[int]) -> list[int]:
        """The places of the operations that the results depend on, in an order in which they can be done."""
        needed = set(results)
        for place in reversed(range(len(self.operations))):
            if place in needed:
                needed.update(self.operations[place].operands)
        return sorted(needed)
