"""Joining a sweep's chunks into one result, a few points at a time.

A chunk's points lie scattered through the grid's order. So each point's numbers first go to its own
row of a scratch table, and the table is then read from top to bottom.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
import xarray as xr

from kargar_model.errors import InputError
from kargar_model.results.atomic import PathLike
from kargar_model.results.large import Blank
from kargar_model.results.storage import COEFFICIENTS, Group, header, write_groups
from kargar_model.sweeps.grid import SweepGrid
from kargar_model.sweeps.records import Record
from kargar_model.sweeps.result import Sweep
from solvers.backends.backend import Array
from solvers.fields.storing import format_version_for

Reader = Callable[[int], list[Record] | None]
"""Gives a chunk's records by its number, or None if it is not finished."""
ROWS_AT_ONCE = 8192
SCRATCH_IN_MEMORY = 2**23
"""In bytes. A larger scratch table moves to the disk."""
_TEXTS = {
    "status": "solved, inaccurate or failed",
    "cause": "Why there is no result",
    "message": "Warnings, or the failure",
}
_ERRORS = {
    "error_estimate": "Estimated error of the solution",
    "long_run_error": "Estimated error of the long-run moments",
    "probability_error": "Estimated error of the probabilities of binding",
}
_BESIDE_COEFFICIENTS = {"layout": object, "solution_warnings": object, "residual": float, "unstable_regime": bool}


def assemble(grid: SweepGrid, read: Reader) -> Sweep:
    """The result, in memory."""
    with SpooledTemporaryFile() as scratch:
        table = _Table(grid, read, scratch)
        groups = table.groups()
        arrays: dict[str, Array] = {}
        datasets = []
        for location, group in groups.items():
            variables = {}
            for name, (dims, values, attrs) in group.variables.items():
                if isinstance(values, Blank):
                    values = arrays[f"{location.rstrip('/')}/{name}"] = np.empty(values.shape, values.dtype)
                variables[name] = dims, values, attrs
            datasets.append((variables, dict(group.attrs)))
        table.fill(arrays)
    (variables, attrs), (coefficients, _) = datasets
    coordinates = attrs.pop("coordinates", "").split()
    return Sweep(xr.Dataset(variables, attrs=attrs).set_coords(coordinates), xr.Dataset(coefficients))


def write_result(grid: SweepGrid, read: Reader, out: PathLike) -> None:
    """The same, straight to a file."""
    try:
        with SpooledTemporaryFile(SCRATCH_IN_MEMORY, dir=str(Path(out).expanduser().parent)) as scratch:
            table = _Table(grid, read, scratch)
            write_groups(out, table.groups(), table.fill)
    except OSError as error:
        raise InputError(f"Cannot write beside {out}: {error.strerror}.") from error


def _runs(indices: Array) -> Iterator[tuple[int, int]]:
    """The start and end, as places in `indices`, of each stretch of consecutive numbers."""
    ends = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
    return zip(ends, ends[1:], strict=False)


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[tuple[Any, ...], tuple[int, ...]]]:
    """The index and shape of blocks of at most ROWS_AT_ONCE points, in the grid's order."""
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= ROWS_AT_ONCE)
    step = ROWS_AT_ONCE // math.prod(shape[axis + 1 :])
    for lead in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            stop = min(start + step, shape[axis])
            yield (*lead, slice(start, stop)), (stop - start, *shape[axis + 1 :])


class _Table:
    """Every point's record but for its coefficients, as one row of doubles. A text is held as its number in a list."""

    def __init__(self, grid: SweepGrid, read: Reader, scratch: IO[bytes]) -> None:
        self._grid, self._read, self._scratch = grid, read, scratch
        self._labels = {name: {"long_name": label} for name, label in _TEXTS.items()}
        self._labels |= {name: {"long_name": label, "units": "1"} for name, label in _ERRORS.items()}
        self._labels |= grid.statistics
        self._labels |= grid.moment_errors | {"reasons": {"long_name": "Why a long-run moment is NaN"}}
        texts = (*_TEXTS, "reasons")
        self._types = {name: object if name in texts else float for name in self._labels} | _BESIDE_COEFFICIENTS
        self._texts = {"": 0}
        self._ends = np.zeros(grid.size + 1, np.int64)
        self._doubts: Counter[str] = Counter()
        self._worst = np.nan

        missing = []
        for number, indices in enumerate(grid.members):
            if (records := read(number)) is None:
                missing.append(number)
            else:
                self._add(indices, records)
        if missing:
            raise InputError(
                f"{len(missing)} of {len(grid.members)} chunks are not finished or are damaged, "
                f"the first being number {missing[0]}. "
                "Run the missing shards (shard I/N has the chunks I, I+N, ...), "
                "or the sweep itself, which solves only those."
            )
        np.cumsum(self._ends, out=self._ends)

    def _add(self, indices: Array, records: list[Record]) -> None:
        rows = np.empty((len(records), len(self._types)))
        for column, (name, kind) in zip(rows.T, self._types.items(), strict=True):
            if kind is object:
                column[:] = [self._texts.setdefault(each.get(name, ""), len(self._texts)) for each in records]
            else:
                column[:] = [each.get(name, False if kind is bool else np.nan) for each in records]
        for start, stop in _runs(indices):
            self._scratch.seek(int(indices[start]) * rows[0].nbytes)
            self._scratch.write(rows[start:stop].tobytes())
        self._ends[indices + 1] = [len(each.get("vector", ())) for each in records]
        self._worst = np.fmax.reduce([self._worst, *(each.get("error_estimate", np.nan) for each in records)])
        self._doubts.update(each["status"] for each in records if each["status"] != "solved" or each["message"])

    def _warnings(self) -> list[str]:
        doubts = {
            "failed": "have no trustworthy solution; see `cause` and `message`",
            "inaccurate": "are short of the tolerance; `message` says why",
            "solved": "have other warnings; see `message`",
        }
        counted = ((self._doubts[status], doubt) for status, doubt in doubts.items())
        return [f"{count:,} of {self._grid.size:,} points {doubt}." for count, doubt in counted if count]

    def groups(self) -> dict[str, Group]:
        """The result, with blanks for `fill`."""
        grid = self._grid
        dims = tuple(grid.columns) if grid.is_product else ("point",)
        attrs = header("sweep", grid.base.to_toml(), float(self._worst), self._warnings(), grid.task)
        attrs["format_version"] = max(map(format_version_for, self._texts))
        attrs |= grid.attrs
        root: dict[str, Any] = {
            name: ((name,) if grid.is_product else dims, np.array(values), {}) for name, values in grid.columns.items()
        }
        if not grid.is_product:
            root["point"], attrs["coordinates"] = (dims, np.arange(grid.size), {}), " ".join(grid.columns)
        root |= {name: (dims, Blank(grid.shape, self._types[name]), labels) for name, labels in self._labels.items()}
        beside: dict[str, Any] = {
            "vector": (("term",), Blank((int(self._ends[-1]),), float), {}),
            "end": (("flat_point",), self._ends[1:], {}),
        }
        beside |= {
            name: (("flat_point",), Blank((grid.size,), kind), {}) for name, kind in _BESIDE_COEFFICIENTS.items()
        }
        return {"/": Group(root, attrs), "/coefficients": Group(beside, {})}

    def fill(self, arrays: Any) -> None:
        """Assign to the blanks, which `arrays` holds by their paths."""
        texts, done = np.array(list(self._texts), object), 0
        self._scratch.seek(0)
        for index, shape in _slabs(self._grid.shape):
            count = math.prod(shape)
            rows = np.frombuffer(self._scratch.read(8 * count * len(self._types))).reshape(count, -1)
            for column, (name, kind) in zip(rows.T, self._types.items(), strict=True):
                values = texts[column.astype(int)] if kind is object else column
                if name in self._labels:
                    arrays[f"/{name}"][index] = values.reshape(shape)
                else:
                    arrays[f"/coefficients/{name}"][done : done + count] = values
            done += count
        if self._ends[-1]:
            self._fill_coefficients(arrays[COEFFICIENTS])

    def _fill_coefficients(self, vector: Any) -> None:
        for number, indices in enumerate(self._grid.members):
            if (records := self._read(number)) is None:
                raise InputError(f"Chunk {number} went missing during the merge. Is another merge running?")
            for start, stop in _runs(indices):
                joined = np.concatenate([each.get("vector", np.zeros(0)) for each in records[start:stop]])
                if len(joined):
                    vector[self._ends[indices[start]] : self._ends[indices[stop - 1] + 1]] = joined
