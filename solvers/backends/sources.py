"""Digests of source code, for the keys under which compiled code is kept.

A key names only the modules that its code is made from, so an edit elsewhere compiles nothing. A module that is
missing from a key would let old code run: tests/packaging/test_keys.py checks every list.
"""

import hashlib
import os
import time
from collections.abc import Iterator
from functools import cache

from solvers.backends.runtime import IMPORTED_AT

_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))

POINTWISE = (
    "solvers.backends.backend",
    "solvers.bases.chebyshev",
    "solvers.equations.compiled",
    "solvers.collocation.ergodic",
    "solvers.patches.field",
    "solvers.patches.grid",
    "solvers.bases.jets",
    "solvers.collocation.kernel",
    "solvers.patches.layout",
    "solvers.equations.model",
    "solvers.backends.native",
    "solvers.patches.patch",
    "solvers.backends.programs",
    "solvers.backends.rows",
    "solvers.backends.runtime",
)
"""What turns a model's equations into machine code, or into an XLA program of separate points."""
BATCH = (
    *POINTWISE,
    "solvers.collocation.anderson",
    "solvers.collocation.batch",
    "solvers.collocation.chord",
    "solvers.batches.program",
    "solvers.batches.running",
    "solvers.adaptive.long_run",
    "solvers.adaptive.problem",
    "solvers.collocation.affine_newton",
    "solvers.collocation.linear",
    "solvers.estimates",
    "solvers.collocation.newton",
    "solvers.collocation.system",
    "solvers.patches.pytrees",
)
"""What the batch program is traced from, beside the model."""


def modules_under(folder: str, package: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each module's name, in parts, and its file. Commands wait for this, and pathlib takes twice as long."""
    for entry in os.scandir(folder):
        name = entry.name.removesuffix(".py")
        # What cannot be imported is not ours: an editor's lock file, or a notebook's checkpoint.
        if not name.isidentifier() or name == "__pycache__":
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from modules_under(entry.path, (*package, name))
        elif entry.name.endswith(".py"):
            yield (*package, name), entry.path


def files_of(*names: str) -> dict[str, str]:
    """Each module's file, by its dotted name. A package stands for all of its modules."""
    files = {}
    for name in names:
        path = os.path.join(_ROOT, *name.split("."))
        if os.path.isfile(f"{path}.py"):
            files[name] = f"{path}.py"
        else:
            files |= {".".join(parts): file for parts, file in modules_under(path, (name,))}
    return files


def fingerprint(name: str, file: str) -> bytes:
    """What a module adds to a digest. Its line endings do not count."""
    with open(file, "rb", buffering=0) as stream:
        return b"\0".join([name.encode(), stream.read().replace(b"\r\n", b"\n"), b""])


@cache
def digest_of(*names: str) -> str:
    """Changes with the source of these modules and packages, which must lie beside `solvers` or in it."""
    digest = hashlib.sha256()
    for name, file in sorted(files_of(*names).items()):
        digest.update(fingerprint(name, file))
        if IMPORTED_AT < os.stat(file).st_mtime_ns < time.time_ns():
            # This process may be running the module as it was before, so no other may use what it compiles.
            digest.update(f"{os.getpid()} {IMPORTED_AT}".encode())
    return digest.hexdigest()[:16]
