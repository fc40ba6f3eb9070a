"""Compiled code that is kept between runs.

Nothing here is needed for a right answer: any trouble with the folder costs a compilation and no more.
"""

import hashlib
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

MAX_CACHE_BYTES = 2**30
"""Past this, the entries that were used longest ago are deleted."""
COMPILING = "Compiling, which only the first run has to do. It takes a few seconds"
_WAITING: ContextVar[list[Callable[[], None]] | None] = ContextVar("waiting", default=None)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Inside JAX_COMPILATION_CACHE_DIR if that is set, and otherwise in the user's cache folder."""
    if chosen := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        return Path(chosen).expanduser() / "programs"
    import platformdirs

    return platformdirs.user_cache_path("kargar-model") / "programs"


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
    """None if the entry is missing or damaged, and so to be written again."""
    content = _intact(entry)
    if content is None and (waiting := _WAITING.get()):
        waiting.pop()()
    return content


def _intact(entry: Path) -> bytes | None:
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(content).digest() != checksum:
        return None
    with suppress(OSError):
        entry.touch()
    return content


def write(entry: Path, content: bytes) -> None:
    scratch = entry.with_suffix(f".{secrets.token_hex(6)}.tmp")
    try:
        entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
        scratch.replace(entry)
        _prune(entry.parent)
    except OSError:  # A full disk, or a read-only folder.
        with suppress(OSError):
            scratch.unlink()


def _prune(folder: Path) -> None:
    newest_first = sorted(folder.glob("*.program"), key=lambda path: -path.stat().st_mtime)
    total = 0
    for path in newest_first:
        total += path.stat().st_size
        if total > MAX_CACHE_BYTES:
            path.unlink(missing_ok=True)
