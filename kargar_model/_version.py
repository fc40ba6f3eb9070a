"""Which code this is. setup.cfg reads `__version__` without importing anything, so it must stay a plain string."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


def _modules(folder: str, package: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each module's name, in parts, and its file. Every command waits for this, and pathlib takes twice as long."""
    for entry in os.scandir(folder):
        name = entry.name.removesuffix(".py")
        # What cannot be imported is not ours: an editor's lock file, or a notebook's checkpoint.
        if not name.isidentifier() or name == "__pycache__":
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from _modules(entry.path, (*package, name))
        elif entry.name.endswith(".py"):
            yield (*package, name), entry.path


def source_digest(folders: Iterable[Path]) -> str:
    """Twelve hexadecimal digits that change with any module under the folders, but not with their line endings."""
    digest = hashlib.sha256()
    for folder in folders:
        for parts, file in sorted(_modules(os.fspath(folder))):
            with open(file, "rb", buffering=0) as stream:
                source = stream.read().replace(b"\r\n", b"\n")
            digest.update(b"\0".join([".".join(parts).encode(), source, b""]))
    return digest.hexdigest()[:12]


@cache
def code_digest() -> str:
    """The digest of this package and of `solvers`, as they were when this process first asked for it."""
    package = Path(__file__).parent
    return source_digest([package, package.parent / "solvers"])


def code_identity() -> str:
    """Such as 0.3.0+3f9c01b27a4e. The version alone will not do, as many commits share one."""
    return f"{__version__}+{code_digest()}"
