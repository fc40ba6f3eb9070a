"""Keeping the households' solution between runs."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

import numpy as np

from kargar_model.errors import InputError
from kargar_model.parameters.values import Values
from kargar_model.related.liquidity.markets import Demand
from kargar_model.related.liquidity.parameters import GRIDS, HOUSEHOLD_INPUTS
from solvers.backends import cache
from solvers.backends.sources import digest_of

SOURCES = ("cache.py", "earnings.py", "households.py")
"""What the stored solution is made from. The grid's sizes and the names of its arrays are in the key by value."""


def _entry(values: Values) -> Path:
    try:
        library, _ = metadata.version("sequence-jacobian"), metadata.version("filelock")
    except metadata.PackageNotFoundError:
        raise InputError(
            'This model needs the extra `related`. In the project\'s folder, run: pip install ".[related]"'
        ) from None
    code = digest_of(*(f"{__package__}.{Path(name).stem}" for name in SOURCES))
    return cache.entry_for(
        "households", library, code, GRIDS[values.grid], Demand._fields, [values[name] for name in HOUSEHOLD_INPUTS]
    )


def _stored(entry: Path) -> Demand | None:
    if (content := cache.read(entry)) is None:
        return None
    with np.load(io.BytesIO(content)) as arrays:
        return Demand._make(arrays[name][()] for name in Demand._fields)


@contextmanager
def _only_one(entry: Path, progress: Callable[[str], None]) -> Iterator[None]:
    """A second command waits for the first. Entries are written whole, so where locks fail only time is lost."""
    from filelock import FileLock, Timeout

    lock = FileLock(entry.with_suffix(".lock"))
    if cache.make_private(entry.parent):
        with suppress(OSError, NotImplementedError):
            try:
                lock.acquire(timeout=0)
            except Timeout:
                progress("Waiting for another command that is solving the same households")
                lock.acquire()
    try:
        yield
    finally:
        lock.release()


def demand_of(values: Values, progress: Callable[[str], None]) -> Demand:
    entry = _entry(values)
    if (demand := _stored(entry)) is not None:
        return demand
    with _only_one(entry, progress):
        if (demand := _stored(entry)) is not None:
            return demand
        progress("Solving the households, once for these parameters")
        from kargar_model.related.liquidity.households import solve_households

        demand, buffer = solve_households(values, progress), io.BytesIO()
        np.savez(buffer, **demand._asdict())
        cache.write(entry, buffer.getvalue())
    return demand
