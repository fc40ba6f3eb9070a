"""From what JAX traced for one point to a `Graph`.

An array is held as a NumPy array of places in the graph, so reshaping and stacking cost nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from solvers.backends.backend import Array
from solvers.backends.native.graph import Graph
from solvers.backends.native.graph import Untranslatable as Untranslatable
from solvers.backends.native.rules import BIT_PATTERNS, rule_for, selected
from solvers.backends.native.rules import LIBRARY_FUNCTIONS as LIBRARY_FUNCTIONS
from solvers.backends.runtime import own_jax_settings

_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call")
_REDUCTIONS = {
    "reduce_sum": ("add", 0.0),
    "reduce_prod": ("mul", 1.0),
    "reduce_max": ("max", -np.inf),
    "reduce_min": ("min", np.inf),
    "reduce_or": ("or", False),
    "reduce_and": ("and", True),
}
"""Each one's operation, and its value over no numbers."""
_INDEXING = {
    "gather": [0],
    "dynamic_slice": [0],
    "tile": [0],
    "pad": [0, 1],
    "dynamic_update_slice": [0, 1],
    "scatter": [0, 2],
}
"""Operations that only move numbers about, with the operands that they move. The others are indices."""


def translate(graph: Graph, traced: Any, arguments: Sequence[Array]) -> list[Array]:
    """The places of a closed jaxpr's results, given those of its arguments."""
    try:
        results = _inlined(graph, traced, arguments)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        # JAX's primitives change their options from one version to the next. XLA can still run the function.
        raise Untranslatable(f"a primitive in a form that is not known: {error!r}") from error
    needed = graph.needed_for([int(place) for result in results for place in result.flat])
    if any(graph.operations[place].name in BIT_PATTERNS for place in needed):
        raise Untranslatable("arithmetic on bits")
    return results


def _inlined(graph: Graph, traced: Any, arguments: Sequence[Array]) -> list[Array]:
    jaxpr = traced.jaxpr
    known = dict(zip(jaxpr.invars, arguments, strict=True))
    known |= {name: _constants(graph, value) for name, value in zip(jaxpr.constvars, traced.consts, strict=True)}

    def read(variable: Any) -> Array:
        return _constants(graph, variable.val, variable.aval.dtype) if hasattr(variable, "val") else known[variable]

    for equation in jaxpr.eqns:
        results = _results(graph, equation, [read(variable) for variable in equation.invars])
        for variable, places in zip(equation.outvars, results, strict=True):
            known[variable] = np.asarray(places, int).reshape(variable.aval.shape)
    return [read(variable) for variable in jaxpr.outvars]


def _constants(graph: Graph, value: Any, dtype: Any = None) -> Array:
    array = np.asarray(value, dtype)
    return np.array([graph.constant(entry) for entry in array.flat], int).reshape(array.shape)


def elementwise(function: Callable[..., int], *arrays: Array) -> Array:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), int)


def _results(graph: Graph, equation: Any, operands: list[Array]) -> Sequence[Array]:
    name, options = equation.primitive.name, equation.params
    if equation.effects:
        raise Untranslatable(f"{name}, which has an effect")
    if any(variable.aval.dtype.name not in ("float64", "int64", "int32", "bool") for variable in equation.outvars):
        raise Untranslatable(f"{name} in another precision")
    if name in _CALLS:
        return _inlined(graph, options.get("jaxpr") or options["call_jaxpr"], operands)
    if name == "cond":
        return _branched(graph, options["branches"], operands[0].item(), operands[1:])
    if name == "scan":
        return _unrolled(graph, options, operands)
    if (moved := _rearranged(name, options, operands)) is not None:
        return moved
    if name in _INDEXING:
        return [_indexed(graph, equation, operands)]
    if not operands:
        return [_constants(graph, _created(name, options), equation.outvars[0].aval.dtype)]

    source, target = equation.invars[-1].aval.dtype.kind, equation.outvars[0].aval.dtype.kind
    if name == "dot_general" and target != "b":
        return [_contracted(graph, options["dimension_numbers"], *operands)]
    if name == "cumsum" and not options["reverse"]:
        running = np.frompyfunc(partial(graph.apply, "add"), 2, 1)
        return [running.accumulate(operands[0].astype(object), options["axis"])]
    if name in _REDUCTIONS:
        operation, empty = _REDUCTIONS[name]
        rule = rule_for(graph, operation, options, source, target)
        return [_reduced(rule, operands[0], options["axes"], graph.constant(empty))]
    return [elementwise(rule_for(graph, name, options, source, target), *operands)]


def _created(name: str, options: dict[str, Any]) -> Any:
    """The result of an operation with no operands."""
    if name == "iota":
        return np.indices(options["shape"])[options["dimension"]]
    if name == "empty":
        return np.zeros(options["shape"])
    if name == "platform_index":  # The branches differ only in which processor they suit.
        return next(k for k, each in enumerate(options["platforms"]) if each is None or "cpu" in each)
    raise Untranslatable(name)


def _branched(graph: Graph, branches: Sequence[Any], which: int, operands: list[Array]) -> list[Array]:
    if (number := graph.value_at(which)) is not None:
        return _inlined(graph, branches[int(number)], operands)
    if any(each.dtype == bool for each in branches[0].out_avals):
        raise Untranslatable("a choice among truth values")
    cases = [_inlined(graph, branch, operands) for branch in branches]
    return [elementwise(partial(selected, graph, which), *each) for each in zip(*cases, strict=True)]


def _unrolled(graph: Graph, options: dict[str, Any], operands: list[Array]) -> list[Array]:
    """A loop of a fixed length."""
    fixed, carried = options["num_consts"], options["num_carry"]
    constants, carry, rows = operands[:fixed], operands[fixed : fixed + carried], operands[fixed + carried :]
    steps, collected = range(options["length"]), {}
    for step in reversed(steps) if options["reverse"] else steps:
        results = _inlined(graph, options["jaxpr"], [*constants, *carry, *(each[step, ...] for each in rows)])
        carry, collected[step] = results[:carried], results[carried:]
    return [*carry, *(np.stack(each) for each in zip(*(collected[step] for step in steps), strict=True))]


def _indexed(graph: Graph, equation: Any, operands: list[Array]) -> Array:
    """With indices that are known, JAX itself can move the places."""
    arguments = []
    for number, (variable, places) in enumerate(zip(equation.invars, operands, strict=True)):
        if number in _INDEXING[equation.primitive.name]:
            arguments.append(places.astype(float))
            continue
        indices = [graph.value_at(place) for place in places.flat]
        if None in indices:
            raise Untranslatable("an index that depends on the point")
        arguments.append(np.array(indices).astype(variable.aval.dtype).reshape(places.shape))
    options = dict(equation.params)
    if "fill_value" in options:
        options["fill_value"] = np.nan
    with own_jax_settings():
        moved = np.asarray(equation.primitive.bind(*arguments, **options))
    if np.isnan(moved).any():
        raise Untranslatable("an index that is out of range")
    return moved


def _rearranged(name: str, options: dict[str, Any], operands: list[Array]) -> Sequence[Array] | None:
    """The results of an operation that only moves numbers about; None for any other."""
    if name in ("squeeze", "copy", "copy_p", "stop_gradient") or (name == "reshape" and not options["dimensions"]):
        return operands
    if name == "broadcast_in_dim":
        shape = np.ones(len(options["shape"]), int)
        shape[list(options["broadcast_dimensions"])] = operands[0].shape
        return [np.broadcast_to(operands[0].reshape(shape), options["shape"])]
    if name == "slice":
        steps = options["strides"] or [1] * operands[0].ndim
        return [operands[0][tuple(map(slice, options["start_indices"], options["limit_indices"], steps))]]
    if name == "transpose":
        return [operands[0].transpose(options["permutation"])]
    if name == "rev":
        return [np.flip(operands[0], options["dimensions"])]
    if name == "concatenate":
        return [np.concatenate(operands, options["dimension"])]
    if name == "stack":
        return [np.stack(operands, options["axis"])]
    if name == "split":
        return np.split(operands[0], np.cumsum(options["sizes"])[:-1], options["axis"])
    if name == "unstack":
        return list(np.moveaxis(operands[0], options["axis"], 0))
    return None


def _reduced(rule: Callable[[int, int], int], array: Array, axes: Sequence[int], empty: int) -> Array:
    moved = np.moveaxis(array, axes, range(len(axes)))
    if moved.size == 0:
        return np.full(moved.shape[len(axes) :], empty)
    return reduce(partial(elementwise, rule), moved.reshape(-1, *moved.shape[len(axes) :]))


def _contracted(graph: Graph, dimensions: Any, left: Array, right: Array) -> Array:
    def arranged(array: Array, summed: Sequence[int], shared: Sequence[int]) -> Array:
        """With three axes: the summed ones, the shared ones and the rest."""
        moved = np.moveaxis(array, [*summed, *shared], range(len(summed) + len(shared)))
        sizes = (int(np.prod([array.shape[axis] for axis in axes])) for axes in (summed, shared))
        return moved.reshape(*sizes, int(np.prod(moved.shape[len(summed) + len(shared) :])))

    summed, shared = dimensions
    left, right = arranged(left, summed[0], shared[0]), arranged(right, summed[1], shared[1])
    products = elementwise(partial(graph.apply, "mul"), left[..., None], right[..., None, :])
    return _reduced(partial(graph.apply, "add"), products, [0], graph.zero)
