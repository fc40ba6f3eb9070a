"""Which code this is. setup.cfg reads `__version__` without importing anything, so it must stay a plain string."""

import hashlib
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


def source_digest(folders: Iterable[Path]) -> str:
    """Twelve hexadecimal digits that change with any module under the folders, but not with their line endings."""
    from solvers.backends.sources import fingerprint, modules_under

    digest = hashlib.sha256()
    for folder in folders:
        for parts, file in sorted(modules_under(os.fspath(folder))):
            digest.update(fingerprint(".".join(parts), file))
    return digest.hexdigest()[:12]


def engine_digest(*further_modules: str) -> str:
    """The key of a model's compiled code: the engine's pointwise part, and these modules or packages, by dotted name.

    The batch program adds the rest of the engine by itself.
    """
    from solvers.backends.sources import POINTWISE, digest_of

    return digest_of(*POINTWISE, *further_modules)


@cache
def code_digest() -> str:
    """The digest of this package and of `solvers`, as they were when this process first asked for it."""
    package = Path(__file__).parent
    return source_digest([package, package.parent / "solvers"])


def code_identity() -> str:
    """Such as 0.3.0+3f9c01b27a4e. The version alone will not do, as many commits share one."""
    return f"{__version__}+{code_digest()}"
