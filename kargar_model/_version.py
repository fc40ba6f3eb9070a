"""Which code this is. setup.cfg reads `__version__` without importing anything, so it must stay a plain string."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.2.0"


def source_digest(folders: Iterable[Path]) -> str:
    """Twelve hexadecimal digits that change with any module under the folders, but not with their line endings."""
    digest = hashlib.sha256()
    for folder in folders:
        modules = {file.relative_to(folder).with_suffix("").parts: file for file in folder.rglob("*.py")}
        for parts, file in sorted(modules.items()):
            # What cannot be imported is not ours: an editor's lock file, or a notebook's checkpoint.
            if all(part.isidentifier() for part in parts):
                source = file.read_bytes().replace(b"\r\n", b"\n")
                digest.update(b"\0".join([".".join(parts).encode(), source, b""]))
    return digest.hexdigest()[:12]


@cache
def code_digest() -> str:
    """The digest of this package and of `solvers`, as they were when this process first asked for it."""
    package = Path(__file__).parent
    return source_digest([package, package.parent / "solvers"])


def code_identity() -> str:
    """Such as 0.2.0+3f9c01b27a4e. The version alone will not do, as many commits share one."""
    return f"{__version__}+{code_digest()}"
