"""A function of separate points, which runs compiled on the host and is traced as it is on a device."""

import json
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from solvers.backends import cache
from solvers.backends.backend import Array, namespace
from solvers.backends.native import machine
from solvers.backends.native.graph import Graph
from solvers.backends.native.translate import Untranslatable, elementwise, translate
from solvers.backends.programs import Program
from solvers.backends.rows.array import Rows, with_ndim
from solvers.backends.rows.functions import all_values
from solvers.backends.runtime import own_jax_settings

CHUNK = 128
"""XLA is given this many points a call, so that one compilation serves every mesh."""
_BLOCK = 2040
"""Machine code is given at most this many, which keeps its rows in cache. A power of two would make them collide."""
Form = tuple[tuple[int, ...], str]
"""An array's shape at one point, and NumPy's letter for its kind of value."""
_TYPES = {"f": float, "i": int, "b": bool}


class Pointwise:
    """`function(parameters, *arrays)`, written in JAX, returns a list of arrays. All have points as their last axis.

    `identity` must change whenever the function's code does. Without one, the function is traced in
    every process, and what was traced serves as its identity.
    """

    def __init__(self, function: Callable[..., list[Array]], identity: str | None = None) -> None:
        self._function, self._identity = function, identity
        self._compiled: dict[Any, Callable[..., list[Array]]] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """How many compiled versions this process holds."""
        return len(self._compiled)

    def __call__(self, parameters: Array, *arrays: Array) -> list[Array]:
        has_rows = type(parameters) is Rows
        if not has_rows and namespace(parameters, *arrays) is not np:
            return self._function(parameters, *arrays)
        signature = len(parameters), tuple((array.shape[:-1], array.dtype.kind) for array in arrays)
        if signature not in self._compiled:
            with self._lock:
                if signature not in self._compiled:
                    self._compiled[signature] = self._compile(*signature)
        compiled = self._compiled[signature]
        return _for_rows(compiled, parameters, arrays) if has_rows else compiled(parameters, *arrays)

    def _compile(self, parameters: int, forms: Sequence[Form]) -> Callable[..., list[Array]]:
        if machine.is_available():
            try:
                return self._machine_code(parameters, forms)
            except Untranslatable:
                pass
        return partial(by_chunks, Program(self._function, self._identity))

    def _machine_code(self, parameters: int, forms: Sequence[Form]) -> "_Compiled":
        traced = _trace(self._function, parameters, forms) if self._identity is None else None
        hardware = machine.processor(), machine.vector_functions()
        entry = cache.entry_for("native", self._identity or traced, parameters, forms, hardware)
        stored = cache.read(entry)
        if stored is None:
            text, results = traced or _trace(self._function, parameters, forms)
            stored = json.dumps(results).encode() + b"\n" + machine.object_code(text)
            cache.write(entry, stored)
        header, _, code = stored.partition(b"\n")
        results = [(tuple(shape), kind) for shape, kind in json.loads(header)]
        return _Compiled(machine.Loop(code), _rows_of(forms), _rows_of(results), results)


def _rows_of(forms: Sequence[Form]) -> list[slice]:
    rows, start = [], 0
    for shape, _ in forms:
        rows.append(slice(start, start + math.prod(shape)))
        start = rows[-1].stop
    return rows


def _trace(function: Callable[..., list[Array]], parameters: int, forms: Sequence[Form]) -> tuple[str, list[Form]]:
    """The function in LLVM's language, and the forms of its results."""
    import jax

    examples: list[Array] = [np.zeros((*shape, 1), _TYPES[kind]) for shape, kind in forms]
    with own_jax_settings():
        traced = jax.make_jaxpr(function)(np.zeros(parameters), *examples)

    graph = Graph()
    arguments = [np.array([graph.leaf("parameter", row) for row in range(parameters)], int)]
    for example, rows in zip(examples, _rows_of(forms), strict=True):
        places = np.array([graph.leaf("input", row) for row in range(rows.start, rows.stop)]).reshape(example.shape)
        if example.dtype == bool:
            places = elementwise(partial(graph.apply, "ne", graph.zero), places)
        arguments.append(places)

    def as_number(place: int) -> int:
        return graph.apply("select", place, graph.one, graph.zero) if graph.is_truth(place) else place

    outputs = [as_number(int(place)) for result in translate(graph, traced, arguments) for place in result.flat]
    return machine.assembly(graph, outputs), [(each.shape[:-1], each.dtype.kind) for each in traced.out_avals]


@dataclass(frozen=True)
class _Compiled:
    loop: machine.Loop
    input_rows: list[slice]
    output_rows: list[slice]
    results: list[Form]

    def __call__(self, parameters: Array, *arrays: Array) -> list[Array]:
        count, parameters = arrays[0].shape[-1], np.ascontiguousarray(parameters, float)
        if count <= _BLOCK:
            outputs = self._run(parameters, arrays, count)
        else:
            outputs = np.empty((self.output_rows[-1].stop, count))
            for start in range(0, count, _BLOCK):
                part = np.s_[..., start : start + _BLOCK]
                outputs[part] = self._run(parameters, [array[part] for array in arrays], min(_BLOCK, count - start))
        return [
            outputs[rows].reshape(*shape, count).astype(_TYPES[kind], copy=False)
            for rows, (shape, kind) in zip(self.output_rows, self.results, strict=True)
        ]

    def _run(self, parameters: Array, arrays: Sequence[Array], count: int) -> Array:
        padded = machine.LANES * (count // machine.LANES + 1)
        inputs, outputs = np.empty((self.input_rows[-1].stop, padded)), np.empty((self.output_rows[-1].stop, padded))
        inputs[:, count:] = 0
        for rows, array in zip(self.input_rows, arrays, strict=True):
            inputs[rows].reshape(*array.shape[:-1], padded)[..., :count] = array
        self.loop(parameters, inputs, outputs)
        return outputs[:, :count]

    def for_rows(self, parameters: Rows, arrays: Sequence[Array]) -> list[Array]:
        count, length = arrays[0].shape[-1], len(parameters.values)
        padded = machine.LANES * (count // machine.LANES + 1)
        inputs, outputs = (np.empty((length, rows[-1].stop, padded)) for rows in (self.input_rows, self.output_rows))
        inputs[..., count:] = 0
        for rows, array in zip(self.input_rows, arrays, strict=True):
            inputs[:, rows].reshape(length, *array.shape[:-1], padded)[..., :count] = with_ndim(array, 0)
        self.loop.for_each(np.ascontiguousarray(parameters.values, float), inputs, outputs)
        return [
            Rows(outputs[:, rows, :count].reshape(length, *shape, count).astype(_TYPES[kind], copy=False))
            for rows, (shape, kind) in zip(self.output_rows, self.results, strict=True)
        ]


def _for_rows(compiled: Callable[..., list[Array]], parameters: Rows, arrays: Sequence[Array]) -> list[Array]:
    if isinstance(compiled, _Compiled):
        return compiled.for_rows(parameters, arrays)
    arguments = [all_values(each, len(parameters.values)) for each in (parameters, *arrays)]
    results = [compiled(*row) for row in zip(*arguments, strict=True)]
    return [Rows(np.array(each)) for each in zip(*results, strict=True)]


def by_chunks(function: Callable[..., list[Array]], parameters: Any, *arrays: Array) -> list[Array]:
    """`function(parameters, *arrays)`, in double precision and in pieces of one size along the last axis."""
    size = arrays[0].shape[-1]
    pieces = np.minimum(np.arange(-(-size // CHUNK) * CHUNK), size - 1).reshape(-1, CHUNK)
    with own_jax_settings():
        results = [function(parameters, *(array.take(piece, axis=-1) for array in arrays)) for piece in pieces]
    return [np.concatenate(parts, axis=-1)[..., :size] for parts in zip(*results, strict=True)]
