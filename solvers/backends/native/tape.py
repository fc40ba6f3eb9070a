"""A function of one point as plain data: a list of operations, which NumPy or JAX runs over many points.

A tape holds its own constants and no code. So it cannot change, it can be pickled, and it is read without JAX.
"""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import numpy as np

from solvers.backends.backend import Array, namespace
from solvers.backends.native.graph import Graph, Operation
from solvers.backends.native.rules import LIBRARY_FUNCTIONS

_NUMPY_NAMES = {
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "neg": "negative",
    "lt": "less",
    "le": "less_equal",
    "eq": "equal",
    "ne": "not_equal",
    "and": "logical_and",
    "or": "logical_or",
    "not": "logical_not",
    "select": "where",
}
_OPERATIONS = {*_NUMPY_NAMES, *LIBRARY_FUNCTIONS, "add", "abs", "sqrt", "floor", "ceil", "trunc", "rint", "keep_bits"}
_LEAVES = {"input": int, "number": float, "truth": bool}
_STEEP = ("div", "pow", "log", "log2", "log1p")
"""What can make a derivative infinite where the function is finite."""


@cache
def _function(xp: ModuleType, name: str) -> Callable[..., Array]:
    def keep_bits(number: Array, mask: float) -> Array:
        return (xp.asarray(number, float).view(np.int64) & int(mask)).view(float)

    if name == "keep_bits":
        return keep_bits
    home = import_module("scipy.special" if xp is np else "jax.scipy.special") if name in ("erf", "erfc") else xp
    found: Callable[..., Array] = getattr(home, _NUMPY_NAMES.get(name, name))
    return found


@dataclass(frozen=True)
class Steps:
    """The operations of a `Graph` that some results need."""

    operations: tuple[Operation, ...]
    results: tuple[int, ...]

    @classmethod
    def of(cls, graph: Graph, results: Sequence[int]) -> Self:
        places = {old: new for new, old in enumerate(graph.needed_for(list(results)))}
        operations = (graph.operations[old] for old in places)
        renumbered = (each._replace(operands=tuple(places[old] for old in each.operands)) for each in operations)
        return cls(tuple(renumbered), tuple(places[old] for old in results))

    @cached_property
    def _spent(self) -> list[list[int]]:
        """After each operation, the places that are no longer needed. Dropping them keeps the rest in cache."""
        last_use = {operand: place for place, each in enumerate(self.operations) for operand in each.operands}
        spent: list[list[int]] = [[] for _ in self.operations]
        for operand in last_use.keys() - set(self.results):
            spent[last_use[operand]].append(operand)
        return spent

    def run(self, xp: ModuleType, inputs: Sequence[Array]) -> list[Array]:
        values: list[Array] = []
        for (name, operands, detail), spent in zip(self.operations, self._spent, strict=True):
            if operands:
                values.append(_function(xp, name)(*[values[place] for place in operands]))
            else:
                values.append(inputs[detail] if name == "input" else detail)
            for place in spent:
                values[place] = None
        return [values[place] for place in self.results]

    def with_zeros(self, inputs: Collection[int]) -> "Steps":
        """Simplified, for these inputs being zero."""
        graph, places = Graph(), list[int]()
        for name, operands, detail in self.operations:
            if operands:
                places.append(graph.apply(name, *(places[each] for each in operands)))
            else:
                places.append(graph.zero if name == "input" and detail in inputs else graph.leaf(name, detail))
        return Steps.of(graph, [places[each] for each in self.results])


def guarded(graph: Graph, values: Sequence[int], changes: Sequence[int], tangents: Collection[int]) -> list[int]:
    """The places of `changes` again, now such that a tangent of zero times an infinite slope is zero.

    The root of a variance has an infinite slope at an edge, which must not spoil the derivatives in other directions.
    """
    finite, moving, steep, places = set(graph.needed_for(list(values))), set(tangents), set[int](), dict[int, int]()
    for place in graph.needed_for(list(changes)):
        name, operands, _ = graph.operations[place]
        if not moving.intersection(operands):
            places[place] = place
            if place not in finite and (name in _STEEP or steep.intersection(operands)):
                steep.add(place)
            continue
        moving.add(place)
        places[place] = graph.apply(name, *(places[each] for each in operands))
        divides_by_a_slope = name == "div" and (
            operands[1] not in finite or graph.operations[operands[1]].name == "sqrt"
        )
        if divides_by_a_slope or (name == "mul" and steep.intersection(operands)):
            tangent = next(places[each] for each in operands if each in moving)
            places[place] = graph.apply("select", graph.apply("eq", tangent, graph.zero), graph.zero, places[place])
    return [places[each] for each in changes]


@dataclass(frozen=True, eq=False)
class Tape:
    """Call it with a number or an array for each input. They broadcast together, and so do the results."""

    values: Steps
    changes: Steps
    """The results' tangents, by JAX's own rules. Its inputs are those of `values`, and then their tangents."""
    truths: tuple[bool, ...]
    """Which results are truth values. The others are doubles."""
    has_own_rules: bool
    """Whether the function says how to differentiate some part of it. If not, `values` determine `changes`."""

    is_data = True
    is_fixed = True

    def __reduce__(self) -> tuple[Any, ...]:
        return Tape, (self.values, self.changes, self.truths, self.has_own_rules)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.values, self.changes if self.has_own_rules else None)).encode()).hexdigest()

    def to_plain(self) -> dict[str, Any]:
        """For JSON, and without the derivatives. Each operation is its name, and then its operands or its value."""
        operations = [[name, *(operands or [detail])] for name, operands, detail in self.values.operations]
        return {"operations": operations, "results": self.values.results, "truths": self.truths}

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> Self:
        """Only arithmetic is accepted, since this may come from anybody's file."""
        operations = []
        for place, (name, *rest) in enumerate(stored["operations"]):
            if name in _LEAVES:
                operations.append(Operation(name, (), _LEAVES[name](*rest)))
            elif name in _OPERATIONS and rest and all(each in range(place) for each in rest):
                operations.append(Operation(name, tuple(rest)))
            else:
                raise ValueError(f"its equations have an operation that is not known, {str(name)[:20]!r}")
        return cls(Steps(tuple(operations), tuple(stored["results"])), Steps((), ()), tuple(stored["truths"]), False)

    def __call__(self, *inputs: Array) -> list[Array]:
        xp = namespace(*inputs)
        inputs = tuple(xp.asarray(each, float) for each in inputs)
        if xp is not np:
            return list(self._differentiable(*inputs))
        with np.errstate(all="ignore"):
            return self.values.run(np, inputs)

    @cached_property
    def _differentiable(self) -> Callable[..., list[Array]]:
        import jax
        import jax.numpy as jnp
        from jax.custom_derivatives import SymbolicZero

        @jax.custom_jvp
        def values(*inputs: Array) -> list[Array]:
            shape = np.broadcast_shapes(*(each.shape for each in inputs))
            results = zip(self.values.run(jnp, inputs), self.truths, strict=True)
            return [jnp.broadcast_to(jnp.asarray(each, bool if truth else float), shape) for each, truth in results]

        def with_changes(inputs: Sequence[Array], tangents: Sequence[Array]) -> tuple[list[Array], list[Array]]:
            zeros = {len(inputs) + k for k, each in enumerate(tangents) if isinstance(each, SymbolicZero)}
            results, changes = values(*inputs), self.changes.with_zeros(zeros).run(jnp, [*inputs, *tangents])
            return results, [
                np.zeros(result.shape, jax.dtypes.float0) if is_truth else jnp.broadcast_to(change, result.shape)
                for result, change, is_truth in zip(results, changes, self.truths, strict=True)
            ]

        values.defjvp(with_changes, symbolic_zeros=True)
        traced: Callable[..., list[Array]] = jax.jit(values)
        return traced
