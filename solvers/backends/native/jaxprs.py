"""What JAX has traced: a digest of it, and a copy that shares no array with the function that it came from."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_UNIMPORTANT = ("name", "debug_info")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _is_jaxpr(item: Any) -> bool:
    from jax.extend.core import ClosedJaxpr, Jaxpr

    return isinstance(item, ClosedJaxpr | Jaxpr)


def _parts(item: Any) -> tuple[Any, list[Any]]:
    """A jaxpr, open or closed, as its equations' holder and its constants."""
    return getattr(item, "jaxpr", item), list(getattr(item, "consts", ()))


def _inner(option: Any) -> Iterator[Any]:
    if _is_jaxpr(option):
        yield option
    elif isinstance(option, tuple | list):
        for each in option:
            yield from _inner(each)


def primitives_in(traced: Any) -> list[str]:
    """The name of every operation, at any depth."""
    names = []
    for equation in _parts(traced)[0].eqns:
        names.append(equation.primitive.name)
        for inner in _inner(tuple(equation.params.values())):
            names += primitives_in(inner)
    return names


def makes_arrays(traced: Any) -> bool:
    """Whether any of its operations takes or gives more than one number."""
    equations = _parts(traced)[0].eqns
    return any(variable.aval.size != 1 for each in equations for variable in (*each.invars, *each.outvars))


def digest_of(traced: Any) -> str:
    """It covers every constant at every depth. JAX's own printout omits some, and has colours at a terminal."""
    jaxpr, constants = _parts(traced)
    numbers = {variable: number for number, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def described(variable: Any) -> Any:
        return (_described(variable.val), variable.aval.dtype.name) if hasattr(variable, "val") else numbers[variable]

    lines: list[Any] = [_described(constants), [(each.aval.shape, each.aval.dtype.name) for each in numbers]]
    for equation in jaxpr.eqns:
        options = {name: value for name, value in equation.params.items() if name not in _UNIMPORTANT}
        lines.append((equation.primitive.name, [described(each) for each in equation.invars], _described(options)))
        for variable in equation.outvars:
            numbers[variable] = len(numbers)
    lines.append([described(each) for each in jaxpr.outvars])
    return hashlib.sha256(repr(lines).encode()).hexdigest()


def _described(item: Any) -> Any:
    if item is None or type(item) in (int, float, bool, str):
        return item
    if _is_jaxpr(item):
        return digest_of(item)
    if isinstance(item, tuple | list):
        return [_described(each) for each in item]
    if isinstance(item, Mapping):
        return [(str(name), _described(item[name])) for name in sorted(item, key=str)]
    if isinstance(item, set | frozenset):
        return sorted(map(repr, item))
    if _is_array(item):
        array = _as_numbers(item)
        return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()
    if hasattr(item, "call_wrapped") or (callable(item) and not isinstance(item, type)):
        return "a function"  # A rule for a derivative, which shows once the jaxpr is differentiated; or a callback.
    return _ADDRESS.sub("", repr(item))


def _is_array(item: Any) -> bool:
    return hasattr(item, "__array__") and not isinstance(item, type)


def _as_numbers(array: Any) -> np.ndarray:
    import jax

    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(array) if is_key else array)


def with_own_constants(item: Any) -> Any:
    """A jaxpr refers to the NumPy arrays that its function used, and would follow a later change to them."""
    if type(item) in (tuple, list):
        return type(item)(map(with_own_constants, item))
    if isinstance(item, tuple) and any(_inner(item)):  # A named tuple of jaxprs.
        return type(item)(*map(with_own_constants, item))
    if not _is_jaxpr(item):
        return item
    jaxpr, constants = _parts(item)
    equations = [
        each.replace(
            invars=list(map(_own_literal, each.invars)),
            params={name: with_own_constants(value) for name, value in each.params.items()},
        )
        for each in jaxpr.eqns
    ]
    copied = jaxpr.replace(eqns=equations, outvars=list(map(_own_literal, jaxpr.outvars)))
    return item.replace(jaxpr=copied, consts=list(map(_own_array, constants))) if hasattr(item, "consts") else copied


def _own_array(constant: Any) -> Any:
    import jax

    return constant if isinstance(constant, jax.Array) or not _is_array(constant) else np.array(constant)


def _own_literal(variable: Any) -> Any:
    return type(variable)(_own_array(variable.val), variable.aval) if hasattr(variable, "val") else variable
