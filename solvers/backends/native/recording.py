"""Tracing a function of one point once, into something that is used in its place from then on.

That is a `Tape` if it can be. A table to look up, a matrix to invert or a loop of unknown length stays a jaxpr.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import Array, namespace
from solvers.backends.native.graph import Graph, Untranslatable
from solvers.backends.native.jaxprs import digest_of, primitives_in, with_own_constants
from solvers.backends.native.pointwise import by_chunks
from solvers.backends.native.tape import Steps, Tape, guarded
from solvers.backends.native.translate import translate
from solvers.backends.programs import Program
from solvers.backends.runtime import own_jax_settings

KEPT = 128
"""How many recordings a process remembers, so that a function which has not changed is only traced."""
SPARE_OPERATIONS, OPERATIONS_EACH = 10_000, 20
"""A tape may have the first many, and the second for each of JAX's. Long arrays are better left whole."""
_CALLS_PYTHON = ("callback", "debug_print")
_OWN_DERIVATIVE = ("custom_jvp", "custom_vjp")


class Traced(NamedTuple):
    """What JAX saw. Each input and each result is one number, perhaps in an array."""

    jaxpr: Any
    derivative: Any
    """Only if the function has its own rules for derivatives, which are then part of it."""
    digest: str


def trace(function: Callable[..., Sequence[Array]], shapes: Sequence[tuple[int, ...]]) -> Traced:
    import jax

    with own_jax_settings():
        # JAX remembers what it traced for a function that it has met, so it is given a new one.
        jaxpr = jax.make_jaxpr(lambda *inputs: list(function(*inputs)))(*(np.zeros(shape) for shape in shapes))
    has_own_rules = any(name.startswith(_OWN_DERIVATIVE) for name in primitives_in(jaxpr))
    derivative = _derivative(jaxpr) if has_own_rules else None
    return Traced(jaxpr, derivative, digest_of(jaxpr) + (digest_of(derivative) if derivative else ""))


def _derivative(jaxpr: Any) -> Any:
    """From the inputs and their tangents to the results' tangents. None if JAX cannot differentiate in them all."""
    import jax
    from jax.extend.core import jaxpr_as_fun

    def changes(inputs: list[Array], tangents: list[Array]) -> list[Array]:
        def as_numbers(*inputs: Array) -> list[Array]:
            return [jax.numpy.asarray(each, float) for each in jaxpr_as_fun(jaxpr)(*inputs)]

        return list(jax.jvp(as_numbers, inputs, tangents)[1])

    examples = [np.zeros(each.shape) for each in jaxpr.in_avals]
    with own_jax_settings(), suppress(TypeError, ValueError, NotImplementedError):
        return jax.make_jaxpr(changes)(examples, examples)
    return None


class KeptJaxpr:
    """Called as a `Tape` is. XLA runs it, and it cannot be pickled."""

    is_data = False

    def __init__(self, traced: Traced) -> None:
        self._jaxpr, self.digest = with_own_constants(traced.jaxpr), traced.digest
        self.truths = tuple(bool(each.dtype == bool) for each in self._jaxpr.out_avals)
        self.is_fixed = not any(word in name for name in primitives_in(self._jaxpr) for word in _CALLS_PYTHON)
        """False if it calls back into Python, to code that the digest cannot see."""
        self._program = Program(lambda _, rows: self._over_points(*rows), self.digest if self.is_fixed else None)

    def __call__(self, *inputs: Array) -> list[Array]:
        if namespace(*inputs) is not np:
            return self._over_points(*inputs)
        rows = np.array(np.broadcast_arrays(*inputs), float)
        if rows.size == 0:
            return [np.zeros(rows.shape[1:], bool if truth else float) for truth in self.truths]
        results = by_chunks(self._program, np.zeros(()), rows.reshape(len(rows), -1))
        return [each.reshape(rows.shape[1:]) for each in results]

    def _over_points(self, *inputs: Array) -> list[Array]:
        import jax
        import jax.numpy as jnp
        from jax.extend.core import jaxpr_as_fun

        shape = np.broadcast_shapes(*map(np.shape, inputs))
        varying = {k: jnp.broadcast_to(each, shape).ravel() for k, each in enumerate(inputs) if np.ndim(each)}

        def at_one_point(here: dict[int, Array]) -> list[Array]:
            given = [jnp.asarray(here.get(k, each), float) for k, each in enumerate(inputs)]
            shaped = [each.reshape(form.shape) for each, form in zip(given, self._jaxpr.in_avals, strict=True)]
            results = zip(jaxpr_as_fun(self._jaxpr)(*shaped), self.truths, strict=True)
            return [jnp.asarray(each, bool if truth else float).reshape(()) for each, truth in results]

        if not varying:
            return at_one_point({})
        results = jax.vmap(at_one_point)(varying) if self.is_fixed else jax.lax.map(at_one_point, varying)
        return [each.reshape(shape) for each in results]


Recording = Tape | KeptJaxpr
_lock = threading.Lock()
_recordings: dict[str, Recording] = {}


def record(traced: Traced) -> Recording:
    if (found := _recordings.get(traced.digest)) is not None:
        return found
    recording: Recording
    try:
        recording = _as_tape(traced)
    except Untranslatable:
        recording = KeptJaxpr(traced)
    if recording.is_fixed:
        with _lock:
            _recordings[traced.digest] = recording
            for old in list(_recordings)[:-KEPT]:
                del _recordings[old]
    return recording


def _as_tape(traced: Traced) -> Tape:
    graph = Graph(SPARE_OPERATIONS + OPERATIONS_EACH * len(primitives_in(traced.jaxpr)))
    shapes = [each.shape for each in traced.jaxpr.in_avals]
    leaves = [np.full(shape, graph.leaf("input", row)) for row, shape in enumerate(2 * shapes)]
    values = [each.item() for each in translate(graph, traced.jaxpr, leaves[: len(shapes)])]

    derivative = traced.derivative or _derivative(traced.jaxpr)
    if derivative is None:
        raise Untranslatable("a function with no derivative")
    changes = [each.item() for each in translate(graph, derivative, leaves)]
    changes = guarded(graph, values, changes, [each.item() for each in leaves[len(shapes) :]])
    truths = tuple(map(graph.is_truth, values))
    return Tape(Steps.of(graph, values), Steps.of(graph, changes), truths, traced.derivative is not None)
