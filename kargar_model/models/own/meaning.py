"""Recording a user's function, after making sure that it has one meaning.

It is given plain numbers, as a function of one point. If it cannot take them, as when it has `s.x[:, None]`, it must
be a function of arrays of points throughout, and is given arrays of one entry. What has not been met before is checked:

- two calls must trace the same;
- if it works with arrays, NumPy must get the numbers that the trace gets;
- and if it could then be read either way, the two readings must agree.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from kargar_model.errors import InputError
from solvers.backends.backend import Array
from solvers.backends.native import recording
from solvers.backends.native.jaxprs import makes_arrays, primitives_in
from solvers.backends.native.recording import Recording, Traced
from solvers.backends.runtime import own_jax_settings

Shape = tuple[int, ...]
NUMBER: Shape = ()
ONE_POINT: Shape = (1,)
SEVERAL_POINTS: Shape = (17,)
"""A length that none of the function's own arrays is likely to have."""
TRIALS = 4
_checked: set[str] = set()


class Function(NamedTuple):
    name: str
    call: Callable[..., list[Array]]
    """Takes NumPy or JAX's NumPy, then the `constants`, and then the inputs that vary from point to point."""
    constants: int
    varying: int

    def trace(self, shape: Shape) -> Traced:
        import jax.numpy as jnp

        return recording.trace(partial(self.call, jnp), [NUMBER] * self.constants + [shape] * self.varying)


def recorded(function: Function) -> Recording:
    shape, traced = _first_trace(function)
    if traced.digest in _checked:
        return recording.record(traced)
    if function.trace(shape).digest != traced.digest:
        raise InputError(
            f"{function.name} gives different results in two calls with the same inputs. If it draws random numbers, "
            "draw them once outside it, or from a generator that it seeds itself. It must not change what it reads."
        )
    result = recording.record(traced)
    # At made-up inputs, a loop of unknown length might never end.
    has_arrays = shape != NUMBER or makes_arrays(traced.jaxpr)
    if has_arrays and result.is_fixed and "while" not in primitives_in(traced.jaxpr):
        inputs = np.random.default_rng(0).uniform(0.2, 0.8, (function.constants + function.varying, TRIALS))
        found = _at_trials(result, inputs)
        _check_against_numpy(function, shape, inputs, found, has_fixed_indices=result.is_data)
        if shape == NUMBER and function.varying:
            _check_against_arrays(function, inputs, found)
    _checked.add(traced.digest)
    return result


def _first_trace(function: Function) -> tuple[Shape, Traced]:
    try:
        return NUMBER, function.trace(NUMBER)
    except InputError as error:
        with_numbers = error
    try:
        traced = function.trace(ONE_POINT)
    except InputError as error:
        expects_arrays = isinstance(with_numbers.__cause__, IndexError)
        raise (error if expects_arrays else with_numbers) from None
    if traced.digest not in _checked and not _takes_arrays(function):
        raise InputError(
            f"{with_numbers}\n{function.name} does not work on arrays of points either. Write it for one point."
        ) from with_numbers
    return ONE_POINT, traced


def _takes_arrays(function: Function) -> bool:
    with suppress(InputError):
        return bool(function.trace(SEVERAL_POINTS))
    return False


def _at_trials(result: Recording, inputs: Array) -> Array:
    """Shape (results, trials)."""
    return np.array([np.broadcast_to(each, TRIALS) for each in result(*inputs)], float).reshape(-1, TRIALS)


def _differ(ours: Array, theirs: Array) -> bool:
    """At most of the trials, so that a rounding error which tips one comparison is not taken for a difference."""
    with np.errstate(all="ignore"):
        is_apart = np.isfinite(ours + theirs) & ~np.isclose(ours, theirs, rtol=1e-6, atol=1e-9)
    return bool((2 * is_apart.sum(axis=1) >= TRIALS).any())


def _in_numpy(function: Function, shape: Shape, point: Sequence[np.float64]) -> list[float]:
    varying = (np.full(shape, each)[()] for each in point[function.constants :])
    return [float(np.reshape(each, ())) for each in function.call(np, *point[: function.constants], *varying)]


def _check_against_numpy(
    function: Function, shape: Shape, inputs: Array, found: Array, has_fixed_indices: bool
) -> None:
    """JAX reads a NumPy array only once the function has returned, never changes an array in place, and takes an
    index that is out of range for the last one.
    """
    try:
        with own_jax_settings(), np.errstate(all="ignore"):
            expected = np.transpose([_in_numpy(function, shape, point) for point in inputs.T])
    except InputError as error:
        if has_fixed_indices and isinstance(error.__cause__, IndexError):
            raise
        return  # It uses what only JAX has, such as `.at[]`, and so means what JAX makes of it.
    if _differ(found, expected):
        raise InputError(
            f"{function.name} gives other numbers when it is traced than NumPy gives. Look for an array that is "
            "changed in place, by `w *= 2` or `w[0] = 2` or inside a helper, and make a new one instead: `w = w * 2`."
        )


def _check_against_arrays(function: Function, inputs: Array, found: Array) -> None:
    if not _takes_arrays(function):
        return
    with suppress(InputError):
        other = recording.record(function.trace(ONE_POINT))
        if not _differ(found, _at_trials(other, inputs)):
            return
    raise InputError(
        f"{function.name} means one thing for one point and another for an array of points. Write it for one point, "
        "with no `[:, None]` on its own arrays; or else give every sum, norm and maximum its `axis`."
    )
