"""From what JAX traced for one point to a `Graph`.

An array is held as a NumPy array of places in the graph, so reshaping and stacking cost nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from solvers.backend import Array
from solvers.native.graph import Graph

LIBRARY_FUNCTIONS = (
    *("exp", "exp2", "expm1", "log", "log1p", "pow", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
"""JAX and the C library have the same names for these."""
_DIRECT = ("add", "sub", "mul", "neg", "abs", "sqrt", "floor", "ceil", "lt", "le", *LIBRARY_FUNCTIONS)
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call")
_REDUCTIONS = {"reduce_sum": "add", "reduce_max": "max", "reduce_min": "min", "reduce_or": "or", "reduce_and": "and"}


class Untranslatable(Exception):
    """The function uses an operation that only XLA can compile."""


def translate(graph: Graph, traced: Any, arguments: Sequence[Array]) -> list[Array]:
    """The places of a closed jaxpr's results, given those of its arguments."""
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
    if any(variable.aval.dtype.name not in ("float64", "int64", "int32", "bool") for variable in equation.outvars):
        raise Untranslatable(f"{name} in another precision")
    if name in _CALLS:
        return translate(graph, options.get("jaxpr") or options["call_jaxpr"], operands)
    if (moved := _rearranged(name, options, operands)) is not None:
        return moved
    if name == "iota":
        return [_constants(graph, np.indices(options["shape"])[options["dimension"]])]
    if name == "dot_general":
        return [_contracted(graph, options["dimension_numbers"], *operands)]
    source, target = equation.invars[-1].aval.dtype.kind, equation.outvars[0].aval.dtype.kind
    if name in _REDUCTIONS:
        return [_reduced(_rule(graph, _REDUCTIONS[name], options, source, target), operands[0], options["axes"])]
    return [elementwise(_rule(graph, name, options, source, target), *operands)]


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
    if name == "concatenate":
        return [np.concatenate(operands, options["dimension"])]
    if name == "stack":
        return [np.stack(operands, options["axis"])]
    if name == "split":
        return np.split(operands[0], np.cumsum(options["sizes"])[:-1], options["axis"])
    if name == "unstack":
        return list(np.moveaxis(operands[0], options["axis"], 0))
    return None


def _reduced(rule: Callable[[int, int], int], array: Array, axes: Sequence[int]) -> Array:
    moved = np.moveaxis(array, axes, range(len(axes)))
    return reduce(partial(elementwise, rule), moved.reshape(-1, *moved.shape[len(axes) :]))


def _contracted(graph: Graph, dimensions: Any, left: Array, right: Array) -> Array:
    def arranged(array: Array, summed: Sequence[int], shared: Sequence[int]) -> Array:
        """With three axes: the summed ones, the shared ones and the rest."""
        moved = np.moveaxis(array, [*summed, *shared], range(len(summed) + len(shared)))
        sizes = (int(np.prod([array.shape[axis] for axis in axes])) for axes in (summed, shared))
        return moved.reshape(*sizes, -1)

    summed, shared = dimensions
    left, right = arranged(left, summed[0], shared[0]), arranged(right, summed[1], shared[1])
    products = elementwise(partial(graph.apply, "mul"), left[..., None], right[..., None, :])
    return _reduced(partial(graph.apply, "add"), products, [0])


def _rule(graph: Graph, name: str, options: dict[str, Any], source: str, target: str) -> Callable[..., int]:
    """An elementwise operation on places. `source` and `target` are NumPy's letters for the kinds of value."""
    do = graph.apply
    if name == "convert_element_type":
        return partial(_converted, graph, source, target)
    rules = _logical_rules(graph) if source == "b" else _arithmetic_rules(graph, is_whole=source == "i")
    if name == "integer_pow":
        return partial(_power, graph, options["y"])
    if name in _DIRECT and source != "b":
        return partial(do, name)
    if name not in rules:
        raise Untranslatable(name)
    return rules[name]


def _logical_rules(graph: Graph) -> dict[str, Callable[..., int]]:
    do = graph.apply

    def select(which: int, no: int, yes: int) -> int:
        return do("or", do("and", which, yes), do("and", do("not", which), no))

    def differ(a: int, b: int) -> int:
        return select(a, b, do("not", b))

    return {
        "and": partial(do, "and"),
        "or": partial(do, "or"),
        "not": partial(do, "not"),
        "ne": differ,
        "xor": differ,
        "eq": lambda a, b: do("not", differ(a, b)),
        "select_n": select,
    }


def _arithmetic_rules(graph: Graph, is_whole: bool) -> dict[str, Callable[..., int]]:
    do, zero, one = graph.apply, graph.zero, graph.one

    def first_if(condition: int, a: int, b: int) -> int:
        """`a` also where it is NaN, so that NaN is passed on from either side."""
        return do("select", do("or", condition, do("ne", a, a)), a, b)

    def whole_quotient(a: int, b: int) -> int:
        return do("trunc", do("div", a, b))

    return {
        "add_any": partial(do, "add"),
        "div": whole_quotient if is_whole else partial(do, "div"),
        "rem": lambda a, b: do("sub", a, do("mul", b, whole_quotient(a, b))),
        "square": lambda a: do("mul", a, a),
        "rsqrt": lambda a: do("div", one, do("sqrt", a)),
        "logistic": lambda a: do("div", one, do("add", one, do("exp", do("neg", a)))),
        "sign": lambda a: do("select", do("lt", zero, a), one, do("select", do("lt", a, zero), do("neg", one), a)),
        "max": lambda a, b: first_if(do("lt", b, a), a, b),
        "min": lambda a, b: first_if(do("lt", a, b), a, b),
        "eq": partial(do, "eq"),
        "ne": partial(do, "ne"),
        "gt": lambda a, b: do("lt", b, a),
        "ge": lambda a, b: do("le", b, a),
        "is_finite": lambda a: do("lt", do("abs", a), graph.constant(np.inf)),
        "select_n": partial(_selected, graph),
    }


def _selected(graph: Graph, which: int, *cases: int) -> int:
    if not graph.is_truth(which):
        raise Untranslatable("a choice among several cases")
    return graph.apply("select", which, cases[1], cases[0])


def _converted(graph: Graph, source: str, target: str, place: int) -> int:
    if source == target:
        return place
    if source == "b":
        return graph.apply("select", place, graph.one, graph.zero)
    if target == "b":
        return graph.apply("ne", place, graph.zero)
    return graph.apply("trunc", place) if target == "i" else place


def _power(graph: Graph, exponent: int, base: int) -> int:
    product = reduce(partial(graph.apply, "mul"), [base] * abs(exponent), graph.one)
    return product if exponent >= 0 else graph.apply("div", graph.one, product)
