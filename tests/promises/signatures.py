"""Signatures as short text, and whether a new one takes every call that an old one took."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
VARIADIC = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}


def signature_text(function: Callable[..., Any], skip_self: bool = False) -> str:
    """Such as "(x, y=..., *, seed=...)": the names, their kinds and which are optional, with no annotations."""
    parameters = list(inspect.signature(function).parameters.values())
    if skip_self and parameters and parameters[0].kind in POSITIONAL:
        parameters = parameters[1:]
    bare = [
        Parameter(each.name, each.kind, default=each.empty if _has_no_default(each) else ...) for each in parameters
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=...")


def _has_no_default(parameter: Parameter) -> bool:
    return parameter.default is Parameter.empty


def _parameters(text: str) -> list[Parameter]:
    return list(inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters.values())


def broken_calls(old_text: str, new_text: str) -> list[str]:
    """Each way in which a call that suited the old signature would fail, or mean something else, under the new."""
    old, new = _parameters(old_text), _parameters(new_text)
    old_order, new_order = ([each.name for each in side if each.kind in POSITIONAL] for side in (old, new))
    old_named, new_named = ({each.name: each for each in side if each.kind not in VARIADIC} for side in (old, new))
    old_kinds, new_kinds = ({each.kind for each in side} for side in (old, new))

    problems = []
    for name, before in old_named.items():
        if name not in new_named:
            problems.append(f"the argument {name} is gone")
        elif name in old_order and (name not in new_order or new_order.index(name) != old_order.index(name)):
            problems.append(f"the argument {name} is no longer in position {old_order.index(name) + 1}")
        elif before.kind in NAMED and new_named[name].kind not in NAMED:
            problems.append(f"the argument {name} can no longer be given by name")
    for name, after in new_named.items():
        was_required = name in old_named and _has_no_default(old_named[name])
        if _has_no_default(after) and not was_required:
            problems.append(f"the argument {name} is newly required")
    for kind, stars in VARIADIC.items():
        if kind in old_kinds and kind not in new_kinds:
            problems.append(f"the {stars}arguments are gone")
    if Parameter.VAR_POSITIONAL in old_kinds and len(new_order) > len(old_order):
        problems.append(f"the argument {new_order[-1]} takes what went to the *arguments")
    return problems
