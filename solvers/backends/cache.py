"""Compiled code that is kept between runs.

Nothing here is needed for a right answer: any trouble with the folder costs a compilation and no more.
"""

import hashlib
import os
import re
import secrets
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

MAX_CACHE_BYTES = 2**30
"""Past this, the entries that were used longest ago are deleted."""
SCRATCH_LIFE = 24 * 3600
"""In seconds. An older scratch file or lock was left by a process that has ended."""
COMPILING = "Compiling, which only the first run has to do. It takes a few seconds"
_WAITING: ContextVar[list[Callable[[], None]] | None] = ContextVar("waiting", default=None)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SCRATCH = re.compile(r"[0-9a-f]{40}\.(\w+\.tmp|lock)")
_ADDRESS = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
"""Such as gs://bucket/cache, which JAX accepts for its own cache."""


def cache_folder() -> Path:
    """Inside JAX_COMPILATION_CACHE_DIR if that names a local folder, and otherwise in the user's cache folder."""
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR", "").removeprefix("file://")
    if chosen and not _ADDRESS.match(chosen):
        return Path(chosen).expanduser() / "programs"
    import platformdirs

    return platformdirs.user_cache_path("kargar-model") / "programs"


def is_private(folder: Path) -> bool:
    """Whether the folder is there, and only this user can write in it. What is loaded from a cache runs as the user."""
    try:
        status = folder.stat()
    except OSError:
        return False
    if os.name == "nt":  # Its rights are not in the mode.
        return True
    if not _is_ours(status):
        _say_unused(folder, "it belongs to another user")
    elif status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)):
        _say_unused(folder, "other users can write in it")
    else:
        return True
    return False


def _is_ours(status: os.stat_result) -> bool:
    return os.name == "nt" or status.st_uid == os.geteuid()


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of their own name, and let it write in every new folder."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}


@cache
def _say_unused(folder: Path, reason: str) -> None:
    import logging

    logging.getLogger("kargar_model").warning(
        f"The cache folder {folder} is not used, since {reason}. Every run will compile its code again."
    )


def make_private(folder: Path) -> bool:
    """Make the folder if need be, and tell whether it can be used."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    return is_private(folder)


def entry_for(*key: object) -> Path:
    """Where the code is kept. The key must hold all that it depends on, the processor included."""
    return cache_folder() / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:40]}.program"


@contextmanager
def on_first_miss(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` when code is first looked for and not found, which is just before it is compiled."""
    token = _WAITING.set([tell])
    try:
        yield
    finally:
        _WAITING.reset(token)


def read(entry: Path) -> bytes | None:
    """None if the entry is missing, damaged or not to be trusted, and so to be written again."""
    content = _intact(entry)
    if content is None and (waiting := _WAITING.get()):
        waiting.pop()()
    return content


def checksum_of(file: Path, content: bytes) -> bytes:
    """It covers the file's name, so that whole content under another's name does not pass."""
    digest = hashlib.sha256(os.fsencode(file.name) + b"\0")
    digest.update(content)
    return digest.digest()


def _intact(entry: Path) -> bytes | None:
    if not is_private(entry.parent):
        return None
    try:
        with entry.open("rb") as stream:
            # Someone may have left it while the folder was open to them, or have swapped the folder since.
            stored = stream.read() if _is_ours(os.fstat(stream.fileno())) else b""
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum_of(entry, content) != checksum:
        return None
    with suppress(OSError):
        entry.touch()
    return content


def write(entry: Path, content: bytes) -> None:
    if not make_private(entry.parent):
        return
    scratch = entry.with_suffix(f".{secrets.token_hex(6)}.tmp")
    try:
        scratch.write_bytes(checksum_of(entry, content) + content)
        scratch.replace(entry)
    except OSError:  # A full disk, or a read-only folder.
        with suppress(OSError):
            scratch.unlink()
    with suppress(OSError):  # Another process may be pruning too.
        _prune(entry.parent)


def delete_old(scratch_files: Iterable[Path]) -> None:
    for path in scratch_files:
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > SCRATCH_LIFE:
                path.unlink()


def _prune(folder: Path) -> None:
    delete_old(path for path in folder.iterdir() if _SCRATCH.fullmatch(path.name))
    newest_first = sorted(folder.glob("*.program"), key=lambda path: -path.stat().st_mtime)
    total = 0
    for path in newest_first:
        total += path.stat().st_size
        if total > MAX_CACHE_BYTES:
            path.unlink(missing_ok=True)
