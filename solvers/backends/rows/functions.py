"""The namespace `xp` for rows. NumPy's own universal functions, and those that make plain arrays, serve as they are."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from solvers.backends.rows.array import Rows, count_of, elementwise, in_every_row, with_ndim


def __getattr__(name: str) -> Any:
    return getattr(np, name)


where, clip, nan_to_num = (partial(elementwise, each) for each in (np.where, np.clip, np.nan_to_num))


def shape(array: Any) -> tuple[int, ...]:
    return array.shape if type(array) is Rows else np.shape(array)


def ones_like(array: Any) -> Any:
    return np.ones(shape(array), array.dtype)


def zeros_like(array: Any) -> Any:
    return np.zeros(shape(array), array.dtype)


def sort(array: Any) -> Any:
    return elementwise(np.sort, array)


def broadcast_to(array: Any, wanted: int | tuple[int, ...]) -> Any:
    if type(array) is not Rows:
        return np.broadcast_to(array, wanted)
    wanted = (wanted,) if isinstance(wanted, int) else wanted
    return Rows(np.broadcast_to(with_ndim(array, len(wanted)), (len(array.values), *wanted)))


def broadcast_arrays(*arrays: Any) -> list[Any]:
    common = np.broadcast_shapes(*map(shape, arrays))
    return [each if shape(each) == common else broadcast_to(each, common) for each in arrays]


def all_values(array: Any, count: int) -> Any:
    """With the rows as a first axis, even if it is plain."""
    return array.values if type(array) is Rows else np.broadcast_to(array, (count, *np.shape(array)))


def _joined(join: Callable[..., Any], arrays: Sequence[Any], axis: int = 0) -> Any:
    arrays = list(arrays)
    if not (count := count_of(arrays)):
        return join(arrays, axis=axis)
    return Rows(join([all_values(each, count) for each in arrays], axis=axis + 1 if axis >= 0 else axis))


stack, concatenate = partial(_joined, np.stack), partial(_joined, np.concatenate)


def asarray(entries: Any, dtype: Any = None) -> Any:
    found = stack([asarray(each) for each in entries]) if isinstance(entries, list | tuple) and entries else entries
    if type(found) is not Rows:
        return np.asarray(found, dtype)
    return found if dtype is None or found.dtype == dtype else found.astype(dtype)


def array(entries: Any, dtype: Any = None) -> Any:
    return asarray(entries if isinstance(entries, list | tuple) else entries.copy(), dtype)


def einsum(subscripts: str, *arrays: Any) -> Any:
    if not count_of(arrays):
        return np.einsum(subscripts, *arrays)
    given, result = subscripts.split("->")
    terms = ["Z" * (type(each) is Rows) + term for term, each in zip(given.split(","), arrays, strict=True)]
    return Rows(np.einsum(f"{','.join(terms)}->Z{result}", *(with_ndim(each, 0) for each in arrays)))


def put(target: Any, index: Any, value: Any) -> Any:
    """As `Backend.put`."""
    if type(target) is not Rows and type(value) is not Rows:
        target[index] = value
        return target
    values = all_values(target, count_of([target, value]))
    values, place = values if values.flags.writeable else values.copy(), in_every_row(index)
    values[place] = with_ndim(value, values[:1][place].ndim - 1)
    return Rows(values)


def while_loop(unfinished: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    """Until every row has finished. One that has keeps its state, which is a named tuple of arrays."""
    while True:
        goes_on = unfinished(state)
        if not np.any(with_ndim(goes_on, 0)):
            return state
        following = body(state)
        if type(goes_on) is Rows and not goes_on.values.all():
            following = following._make(where(goes_on, *pair) for pair in zip(following, state, strict=True))
        state = following
