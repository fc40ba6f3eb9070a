"""Result files: netCDF-4 flavoured HDF5, written atomically. docs/file-format.md gives the layout."""

import errno
import io
import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
import tomli_w

from kargar_model._version import __version__
from kargar_model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
MAX_RESULT_BYTES = 4 * 2**30
PathLike: TypeAlias = str | os.PathLike[str]
Groups: TypeAlias = "Mapping[str, xr.Dataset]"
"""Datasets by HDF5 group path; "/" is the root."""
_FAMILIAR_ENDINGS = ".csv .dta .h5 .html .json .mat .pdf .png .tex .toml .txt .xls .xlsx"


def task_toml(task: Mapping[str, Any] | None) -> str:
    return tomli_w.dumps(task or {})


def header(
    kind: str, params_toml: str, error_estimate: float, warnings: Iterable[str], task: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The root attributes that every result has. `task` holds whatever inputs are not parameters."""
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "package_version": __version__,
        "params_toml": params_toml,
        "task_toml": task_toml(task),
        "error_estimate": error_estimate,
        "warnings": "\n".join(warnings),
    }


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    scratch = path.with_name(f".kargar-{secrets.token_hex(6)}.tmp")
    try:
        yield scratch
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _target(path: PathLike) -> Path:
    target = Path(os.path.realpath(Path(path).expanduser()))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
    return target


def check_writable(path: PathLike) -> None:
    """Fail now, before any work is done, if `write_bytes` would."""
    target = _target(path)
    with _scratch_beside(target) as scratch:
        scratch.write_bytes(b"0")
        with suppress(FileNotFoundError):
            target.stat()  # Finds a name that is too long.


def check_ending(path: Path, kind: str, *endings: str) -> None:
    """Refuse a name that promises another format."""
    if path.suffix.lower() in _FAMILIAR_ENDINGS.split() and path.suffix.lower() not in endings:
        raise InputError(f"{path}: this output is {kind}, so give it a name ending in {endings[0]}.")


def _create_like(scratch: Path, target: Path) -> BinaryIO:
    """A new, empty file that those who can use `target` can use, and nobody else."""
    if os.name == "nt" or not target.exists():
        return scratch.open("xb")
    old = target.stat()
    # It starts private, because whoever opened it before the mode was set could go on reading.
    stream = open(scratch, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    # Only root can give a file away, only a member can choose its group, and some drives have no modes.
    with suppress(OSError):
        os.fchown(stream.fileno(), -1, old.st_gid)
        os.fchown(stream.fileno(), old.st_uid, -1)
    with suppress(OSError):
        os.fchmod(stream.fileno(), stat.S_IMODE(old.st_mode))
    return stream


def write_bytes(path: PathLike, data: bytes | memoryview) -> None:
    """Replace a file by a complete new one of the same mode, or leave it as it was. Open readers keep the old one."""
    target = _target(path)
    with _scratch_beside(target) as scratch:
        with _create_like(scratch, target) as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(target)


def sync_folder_of(path: PathLike) -> None:
    """Make a file that was just written outlast a power cut: its name is on the disk only once its folder is."""
    try:
        descriptor = os.open(_target(path).parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows cannot open a folder, and some network drives cannot sync one.
        if error.errno not in (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP):
            raise InputError(f"Cannot write {path}: {error.strerror}.") from error


class Group(NamedTuple):
    """A dataset's content without xarray, which takes longer to import than a solve takes to run."""

    variables: Mapping[str, tuple[tuple[str, ...], Any, Mapping[str, Any]]]
    """Dimensions, values and attributes, by name. One named after its dimension is a coordinate."""
    attrs: Mapping[str, Any]

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> "Group":
        variables = {str(name): (tuple(map(str, v.dims)), v.values, v.attrs) for name, v in dataset.variables.items()}
        others = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
        return cls(variables, {**dataset.attrs, "coordinates": others} if others else dataset.attrs)


def write_groups(path: PathLike, groups: Mapping[str, Group]) -> None:
    import h5netcdf
    import h5py

    # The image is built in memory, because the HDF5 library does not recover from a full disk
    # and its file locks fail on network drives.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for location, group in groups.items():
            node = file if location == "/" else file.create_group(location)
            node.attrs.update(group.attrs)
            for name, (dims, values, attrs) in group.variables.items():
                values = np.asarray(values)
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in node.dimensions:
                        node.dimensions[dim] = size
                if values.dtype == bool:  # netCDF has no booleans; this is xarray's convention for them.
                    values, attrs = values.astype(np.int8), {**attrs, "dtype": "bool"}
                elif values.dtype.kind in "OU":
                    values = values.astype(h5py.string_dtype())
                node.create_variable(name, dims, values.dtype, data=values).attrs.update(attrs)
    write_bytes(path, image.getbuffer())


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


def read_header(path: PathLike) -> dict[str, Any]:
    """The root attributes of a file that this version can read."""
    import h5py

    sizes = []
    with _reading(path) as stream, h5py.File(stream) as file:
        attributes = dict(file.attrs)
        if not {"format_version", "kind", "params_toml"} <= attributes.keys():
            raise InputError(f"{path} is an HDF5 file, but not a kargar-model result.")
        if attributes["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {attributes['format_version']}, and this kargar-model ({__version__}) "
                f"reads up to {FORMAT_VERSION}. Upgrade kargar-model."
            )
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    if sum(sizes) > MAX_RESULT_BYTES:
        raise InputError(
            f"{path} holds {sum(sizes) / 2**30:.1f} GB, above the limit of {MAX_RESULT_BYTES // 2**30} GB for loading "
            "at once. Open it with xarray.open_dataset, which reads lazily."
        )
    return attributes


def read_groups(path: PathLike) -> "dict[str, xr.Dataset]":
    """Every group, in memory, with the file closed again."""
    import xarray as xr

    read_header(path)
    with _reading(path) as stream, xr.open_datatree(stream, engine="h5netcdf", decode_timedelta=False) as tree:
        return {node.path: node.to_dataset(inherit=False).load().drop_encoding() for node in tree.subtree}
