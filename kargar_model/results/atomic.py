"""Writing a file whole or not at all."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from kargar_model.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
_FAMILIAR_ENDINGS = ".csv .dta .h5 .html .json .mat .pdf .png .tex .toml .txt .xls .xlsx"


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
        return scratch.open("x+b")
    old = target.stat()
    # It starts private, because whoever opened it before the mode was set could go on reading.
    stream = open(scratch, "x+b", opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    # Only root can give a file away, only a member can choose its group, and some drives have no modes.
    with suppress(OSError):
        os.fchown(stream.fileno(), -1, old.st_gid)
        os.fchown(stream.fileno(), old.st_uid, -1)
    with suppress(OSError):
        os.fchmod(stream.fileno(), stat.S_IMODE(old.st_mode))
    return stream


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Replace a file by a complete new one of the same mode, or leave it as it was. Open readers keep the old one."""
    target = _target(path)
    with _scratch_beside(target) as scratch:
        with _create_like(scratch, target) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(target)


def write_bytes(path: PathLike, data: bytes | memoryview) -> None:
    with replacing(path) as stream:
        stream.write(data)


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


def make_folder(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    check_writable(folder / "figure.png")
    return folder
