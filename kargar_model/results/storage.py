"""Result files: netCDF-4 flavoured HDF5, written atomically. docs/file-format.md gives the layout."""

import io
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import tomli_w

from kargar_model._version import __version__
from kargar_model.errors import InputError
from kargar_model.results import checksums
from kargar_model.results.atomic import PathLike, replacing, write_bytes
from kargar_model.results.heaps import check_heaps
from kargar_model.results.large import Blank, Checked, FailSafe, StoredArray
from solvers.backends.waiting import in_a_thread

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3
"""The newest that can be read. A file is written in the oldest that can hold it."""
MAX_RESULT_BYTES = 4 * 2**30
Groups: TypeAlias = "Mapping[str, xr.Dataset]"
"""Datasets by HDF5 group path; "/" is the root."""
COEFFICIENTS = "/coefficients/vector"
"""A sweep's one large array. If it is left on the disk, `Groups` has a `StoredArray` under this path."""
MAX_LOADED_COEFFICIENTS = MAX_RESULT_BYTES if os.name == "nt" else 2**25
"""In bytes. Windows could not replace or delete a file that was kept open."""


def task_toml(task: Mapping[str, Any] | None) -> str:
    return tomli_w.dumps(task or {})


def header(
    kind: str, params_toml: str, error_estimate: float, warnings: Iterable[str], task: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The root attributes that every result has. `task` holds whatever inputs are not parameters."""
    return {
        "format_version": 1,
        "kind": kind,
        "package_version": __version__,
        "params_toml": params_toml,
        "task_toml": task_toml(task),
        "error_estimate": error_estimate,
        "warnings": "\n".join(warnings),
    }


class Group(NamedTuple):
    """A dataset's content without xarray, which takes longer to import than a solve takes to run."""

    variables: Mapping[str, tuple[tuple[str, ...], Any, Mapping[str, Any]]]
    """Dimensions, values and attributes, by name. One named after its dimension is a coordinate."""
    attrs: Mapping[str, Any]

    def table(self, name: str, *place: int) -> dict[Any, dict[Any, Any]]:
        """A variable's last two dimensions, by label and then by label, at a `place` in the others."""
        dims, values, _ = self.variables[name]
        outer, inner = (np.asarray(self.variables[dim][1]).tolist() for dim in dims[-2:])
        rows = np.asarray(values)[place].tolist()
        return {label: dict(zip(inner, row, strict=True)) for label, row in zip(outer, rows, strict=True)}

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> "Group":
        variables = {str(name): (tuple(map(str, v.dims)), v.values, v.attrs) for name, v in dataset.variables.items()}
        others = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
        return cls(variables, {**dataset.attrs, "coordinates": others} if others else dataset.attrs)


def write_groups(path: PathLike, groups: Mapping[str, Group], fill: Callable[[Any], None] | None = None) -> None:
    """Variables may be `Blank`. `fill` then gets the open file, and assigns to `file["/group/name"][...]` in parts."""
    # The HDF5 library never sees the real file: it does not recover from a full disk, and its locks
    # fail on network drives.
    if fill is None:
        image = io.BytesIO()
        _write_variables(image, groups)
        _seal(image, lambda: None)
        write_bytes(path, image.getbuffer())
        return
    # Ctrl-C in the middle of one of the library's writes would be a failure that it does not recover from either.
    in_a_thread(partial(_write_in_parts, path, groups, fill))


def _write_in_parts(
    path: PathLike, groups: Mapping[str, Group], fill: Callable[[Any], None], stop_if_asked: Callable[[], None]
) -> None:
    import h5py

    with replacing(path) as stream, FailSafe(stream) as guarded:

        def check() -> None:
            stop_if_asked()
            guarded.check()

        _write_variables(guarded, groups)
        check()
        with h5py.File(guarded, "r+") as file:
            fill(Checked(file, check))
        check()
        _seal(guarded, check)


def _seal(stream: Any, stop_if_asked: Callable[[], None]) -> None:
    import h5py

    with h5py.File(stream, "r") as file:
        sums = checksums.Checksums(file, stream)
    sums.seal(stream, stop_if_asked)


def _with_room_for_checksums(groups: Mapping[str, Group]) -> dict[str, Group]:
    arrays = [values for group in groups.values() for _, values, _ in group.variables.values()]
    room = checksums.room_for(sum(math.prod(np.shape(values)) for values in arrays))
    return {**groups, f"/{checksums.GROUP}": Group({checksums.VARIABLE: (("_block",), room, {})}, {})}


def _write_variables(stream: Any, groups: Mapping[str, Group]) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(stream, "w") as file:
        for location, group in _with_room_for_checksums(groups).items():
            node = file if location == "/" else file.create_group(location)
            node.attrs.update(group.attrs)
            for name, (dims, values, attrs) in group.variables.items():
                values = values if isinstance(values, Blank) else np.asarray(values)
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in node.dimensions:
                        node.dimensions[dim] = size
                dtype = np.dtype(values.dtype)
                if dtype.kind == "b":  # netCDF has no booleans; this is xarray's convention for them.
                    dtype, attrs = np.dtype(np.int8), {**attrs, "dtype": "bool"}
                elif dtype.kind in "OU":
                    dtype = h5py.string_dtype()
                data = None if isinstance(values, Blank) else values.astype(dtype, copy=False)
                node.create_variable(name, dims, dtype, data=data).attrs.update(attrs)


@contextmanager
def _reading(path: PathLike) -> Iterator[Any]:
    try:
        stream = Path(path).expanduser().open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    with stream:
        if stream.read(4) != b"\x89HDF":
            raise InputError(f"{path} is not a kargar-model result: it is not an HDF5 file.")
        stream.seek(0)
        with damaged_as_input_error(path):
            yield stream


@contextmanager
def damaged_as_input_error(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again, or repeat the run.") from error


def _place_on_disk(file: Any) -> tuple[int, int] | None:
    """The offset and length of a sweep's coefficients, if they are many and can be read from where they are."""
    array = file.get(COEFFICIENTS)
    if array is None or array.nbytes <= MAX_LOADED_COEFFICIENTS or array.dtype != "<f8":
        return None
    offset = array.id.get_offset()
    return None if offset is None else (offset, array.size)


def read_header(path: PathLike) -> dict[str, Any]:
    """The root attributes of a file that this version can read."""
    import h5py

    sizes = []
    with _reading(path) as stream, h5py.File(stream) as file:
        place, end = _place_on_disk(file), stream.seek(0, os.SEEK_END)
        offset, count = place or (end, 0)
        check_heaps(stream, 0, offset)
        check_heaps(stream, offset + 8 * count, end)
        attributes = dict(file.attrs)
        if not {"format_version", "kind", "params_toml"} <= attributes.keys():
            raise InputError(f"{path} is an HDF5 file, but not a kargar-model result.")
        if attributes["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {attributes['format_version']}, and this kargar-model ({__version__}) "
                f"reads up to {FORMAT_VERSION}. Upgrade kargar-model."
            )
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        if place is not None:
            sizes.append(-file[COEFFICIENTS].nbytes)
    if sum(sizes) > MAX_RESULT_BYTES:
        raise InputError(
            f"{path} holds {sum(sizes) / 2**30:.1f} GB, above the limit of {MAX_RESULT_BYTES // 2**30} GB for loading "
            "at once. Open it with xarray.open_dataset, which reads lazily."
        )
    return attributes


def read_groups(path: PathLike, skip: Iterable[str] = ()) -> "dict[str, Any]":
    """Every group, in memory and without the variables named in `skip`. Only a `StoredArray` keeps the file open."""
    import h5netcdf
    import h5py
    import xarray as xr

    read_header(path)
    groups: dict[str, Any] = {}
    skip = list(skip)
    with _reading(path) as stream:
        with h5py.File(stream) as file:
            place, end = _place_on_disk(file), stream.seek(0, os.SEEK_END)
            # Files from before 0.3.0 have none. Unlike `in file`, a list of the names does not hide damage to them.
            sums = checksums.Checksums(file, stream) if checksums.GROUP in list(file) else None
        if sums is not None:
            offset, count = place or (end, 0)
            sums.check(stream, path, 0, offset)
            sums.check(stream, path, offset + 8 * count, end)
        if place is not None:
            groups[COEFFICIENTS], skip = StoredArray(stream, *place, sums), [*skip, "vector"]
        # Given the stream itself, xarray would leave the file open if it met damage.
        with h5netcdf.File(stream, "r", decode_vlen_strings=True) as file:
            for location in _locations(file):
                store = xr.backends.H5NetCDFStore(file, group=location, mode="r")
                dataset = xr.open_dataset(store, engine="store", decode_timedelta=False, drop_variables=skip)
                groups[location] = dataset.load().drop_encoding()
                groups[location].set_close(None)
    return groups


def _locations(group: Any) -> Iterator[str]:
    yield group.name
    for name, child in group.groups.items():
        if name != checksums.GROUP:
            yield from _locations(child)
