"""An array for each row of a batch, which behaves as one row's array does.

A plain array beside it is the same in every row. Whatever is not written here raises an error, and never mixes rows.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _axis(axis: int) -> int:
    """One row's axis, among those of all."""
    return axis + 1 if axis >= 0 else axis


def _operator(function: Callable[..., Any], reflected: bool = False) -> Callable[..., "Rows"]:
    def apply(self: "Rows", *others: Any) -> "Rows":
        return elementwise(function, *others, self) if reflected else elementwise(function, self, *others)

    return apply


def _reduction(name: str) -> Callable[..., "Rows"]:
    def reduce(self: "Rows", axis: int | None = None, **options: Any) -> "Rows":
        values = self.values.reshape(len(self.values), self.size) if axis is None else self.values
        return Rows(getattr(values, name)(1 if axis is None else _axis(axis), **options))

    return reduce


class Rows:
    __slots__ = ("values",)

    def __init__(self, values: NDArray[Any]) -> None:
        """`values` has the rows as its first axis."""
        self.values = values

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    @property
    def ndim(self) -> int:
        return self.values.ndim - 1

    @property
    def size(self) -> int:
        return self.values.size // len(self.values)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def T(self) -> "Rows":
        return Rows(self.values.transpose(0, *range(self.ndim, 0, -1)))

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["Rows"]:
        return map(Rows, self.values.swapaxes(0, 1))

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(self.values[in_every_row(index)])

    def __bool__(self) -> bool:
        raise TypeError("Rows can differ, so Python cannot branch on them.")

    def __array__(self, *_: Any, **__: Any) -> NDArray[Any]:
        raise TypeError("This NumPy function does not know rows. Use the one from `namespace`.")

    def __array_ufunc__(self, function: np.ufunc, method: str, *arrays: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        return matmul(*arrays) if function is np.matmul else elementwise(function, *arrays)

    def reshape(self, *shape: Any) -> "Rows":
        sizes = shape[0] if len(shape) == 1 and isinstance(shape[0], tuple) else shape
        return Rows(self.values.reshape(len(self.values), *sizes))

    def ravel(self) -> "Rows":
        return self.reshape(self.size)

    def swapaxes(self, first: int, second: int) -> "Rows":
        return Rows(self.values.swapaxes(_axis(first), _axis(second)))

    def astype(self, dtype: Any) -> "Rows":
        return Rows(self.values.astype(dtype))

    def copy(self) -> "Rows":
        return Rows(self.values.copy())

    def clip(self, low: Any = None, high: Any = None) -> "Rows":
        return elementwise(np.clip, self, low, high)

    def __matmul__(self, other: Any) -> "Rows":
        return matmul(self, other)

    def __rmatmul__(self, other: Any) -> "Rows":
        return matmul(other, self)

    sum, mean, max, min, any, all, argmin = map(_reduction, ("sum", "mean", "max", "min", "any", "all", "argmin"))
    __neg__, __abs__, __invert__ = map(_operator, (np.negative, np.abs, np.invert))
    __lt__, __le__, __gt__, __ge__ = map(_operator, (np.less, np.less_equal, np.greater, np.greater_equal))
    __eq__, __ne__ = map(_operator, (np.equal, np.not_equal))  # type: ignore[assignment]
    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, reflected=True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, reflected=True)
    __pow__ = _operator(pow)


def in_every_row(index: Any) -> tuple[Any, ...]:
    """NumPy puts the axes of index arrays first if a slice parts them, which would displace the rows."""
    parts = index if isinstance(index, tuple) else (index,)
    if len(parts) > 2 and any(isinstance(part, np.ndarray | list) for part in parts):
        places = [k for k, part in enumerate(parts) if not (part is None or part is ... or isinstance(part, slice))]
        if places[-1] - places[0] >= len(places):
            raise IndexError("The indices that pick from rows must be next to one another.")
    return slice(None), *parts


def with_ndim(array: Any, ndim: int) -> Any:
    """Its values, ready to broadcast against those of rows with so many axes each."""
    if type(array) is not Rows:
        return array
    values = array.values
    return values if values.ndim > ndim else values[(slice(None),) + (None,) * (ndim + 1 - values.ndim)]


def count_of(arrays: Sequence[Any]) -> int:
    """How many rows there are; or 0, if all the arrays are plain."""
    return next((len(each.values) for each in arrays if type(each) is Rows), 0)


def elementwise(function: Callable[..., Any], *arrays: Any) -> Any:
    ndim = max([getattr(each, "ndim", 0) for each in arrays])
    found = function(*[with_ndim(each, ndim) for each in arrays])
    return Rows(found) if count_of(arrays) else found


def matmul(left: Any, right: Any) -> Rows:
    if type(right) is not Rows and right.ndim <= 2:  # One large product serves all rows.
        values = left.values
        flat = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1]) @ right
        return Rows(flat.reshape(*values.shape[:-1], *right.shape[1:]))
    if right.ndim == 1:
        return matmul(left, right[:, None])[..., 0]
    if left.ndim == 1:
        return matmul(left[None], right)[..., 0, :]
    ndim = max(left.ndim, right.ndim)
    return Rows(with_ndim(left, ndim) @ with_ndim(right, ndim))
