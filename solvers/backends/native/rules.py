"""JAX's elementwise primitives, as operations of a `Graph`."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from solvers.backends.native.graph import Graph, Untranslatable

Rule = Callable[..., int]
OF_ONE_NUMBER = (
    *("exp", "exp2", "expm1", "log", "log2", "log1p", "cbrt", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
OF_TWO_NUMBERS = ("pow", "atan2", "fmod")
LIBRARY_FUNCTIONS = (*OF_ONE_NUMBER, *OF_TWO_NUMBERS)
"""The C library's functions. JAX has the same names for all but the last."""
_DIRECT = ("add", "sub", "mul", "neg", "abs", "sqrt", "floor", "ceil", "lt", "le", "eq", "ne", *LIBRARY_FUNCTIONS)
BIT_PATTERNS = ("bits", "masked_bits")
"""A double's bits, which only `keep_bits` may use: a graph's whole numbers are doubles, and too short for them."""


def rule_for(graph: Graph, name: str, options: dict[str, Any], source: str, target: str) -> Rule:
    """An elementwise operation on places. `source` and `target` are NumPy's letters for the kinds of value."""
    if name == "convert_element_type":
        return partial(_converted, graph, source, target)
    if name == "bitcast_convert_type":
        return partial(_reinterpreted, graph, target)
    if name == "integer_pow":
        return partial(_power, graph, options["y"])
    if name == "round":
        return partial(_rounded, graph, options["rounding_method"].name == "TO_NEAREST_EVEN")
    if name in _DIRECT and source != "b":
        return partial(graph.apply, name)
    rules = _logical_rules(graph) if source == "b" else _arithmetic_rules(graph, is_whole=source == "i")
    if name not in rules:
        raise Untranslatable(name)
    return rules[name]


def _logical_rules(graph: Graph) -> dict[str, Rule]:
    do = graph.apply

    def select(which: int, no: int, yes: int) -> int:
        if not graph.is_truth(which):
            raise Untranslatable("a choice among several cases")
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


def _arithmetic_rules(graph: Graph, is_whole: bool) -> dict[str, Rule]:
    do, zero, one = graph.apply, graph.zero, graph.one

    def first_if(condition: int, a: int, b: int) -> int:
        """`a` also where it is NaN, so that NaN is passed on from either side."""
        return do("select", do("or", condition, do("ne", a, a)), a, b)

    def larger(a: int, b: int) -> int:
        return first_if(do("lt", b, a), a, b)

    def smaller(a: int, b: int) -> int:
        return first_if(do("lt", a, b), a, b)

    def whole_quotient(a: int, b: int) -> int:
        return do("trunc", do("div", a, b))

    def whole_remainder(a: int, b: int) -> int:
        return do("sub", a, do("mul", b, whole_quotient(a, b)))

    def polynomial(x: int, *coefficients: int) -> int:
        return reduce(lambda total, each: do("add", each, do("mul", x, total)), reversed(coefficients))

    return {
        "add_any": partial(do, "add"),
        "div": whole_quotient if is_whole else partial(do, "div"),
        "rem": whole_remainder if is_whole else partial(do, "fmod"),
        "square": lambda a: do("mul", a, a),
        "one_minus_square": lambda a: do("mul", do("sub", one, a), do("add", one, a)),
        "rsqrt": lambda a: do("div", one, do("sqrt", a)),
        "logistic": lambda a: do("div", one, do("add", one, do("exp", do("neg", a)))),
        "polynomial": polynomial,
        "sign": lambda a: do("select", do("lt", zero, a), one, do("select", do("lt", a, zero), do("neg", one), a)),
        "max": larger,
        "min": smaller,
        "clamp": lambda low, a, high: smaller(larger(a, low), high),
        "gt": lambda a, b: do("lt", b, a),
        "ge": lambda a, b: do("le", b, a),
        "is_finite": lambda a: do("lt", do("abs", a), graph.constant(np.inf)),
        "select_n": partial(selected, graph),
        "and": partial(_masked, graph),
    }


def selected(graph: Graph, which: int, *cases: int) -> int:
    """The case that a truth value or a whole number picks."""
    if graph.is_truth(which):
        return graph.apply("select", which, cases[1], cases[0])
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = graph.apply("select", graph.apply("eq", which, graph.constant(number)), case, chosen)
    return chosen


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


def _rounded(graph: Graph, halves_to_even: bool, place: int) -> int:
    if not halves_to_even:
        raise Untranslatable("rounding away from zero")
    return graph.apply("rint", place)


def _reinterpreted(graph: Graph, target: str, place: int) -> int:
    """JAX's normal density and distribution clear a double's last bits, so that its square is exact."""
    operation = graph.operations[place]
    if target == "i":
        return graph.apply("bits", place)
    if operation.name != "masked_bits":
        raise Untranslatable("arithmetic on bits")
    return graph.apply("keep_bits", *operation.operands)


def _masked(graph: Graph, place: int, mask: int) -> int:
    operation, value = graph.operations[place], graph.value_at(mask)
    if operation.name != "bits" or value is None or abs(value) >= 2**53:
        raise Untranslatable("arithmetic on bits")
    return graph.apply("masked_bits", operation.operands[0], mask)
