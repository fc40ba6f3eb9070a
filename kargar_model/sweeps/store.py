"""Finished chunks on disk, in a folder beside the result, until they are merged into it.

Each chunk is one JSON file, written atomically by one process and named after the grid and the code
that solved it. It holds a checksum of its name and records. Nothing is locked, so shards can share
the folder on any file system.
"""

import base64
import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from kargar_model._version import code_identity
from kargar_model.errors import InputError
from kargar_model.results.atomic import PathLike, write_bytes
from kargar_model.sweeps.grid import SweepGrid
from kargar_model.sweeps.records import Record
from solvers.backends.cache import checksum_of

_STAMPED_NAME = re.compile(r"chunk-[0-9a-f]+-(?P<code>.+)-\d+\.json")
_UNSTAMPED_CODE = "0.1.0"
"""The version whose chunks are named after the grid alone."""


def _code_of(chunk: Path) -> str:
    name = _STAMPED_NAME.fullmatch(chunk.name)
    return name["code"] if name else _UNSTAMPED_CODE


def _sealed(chunk: Path, records: bytes) -> bytes:
    return b'{"sha256": "%s", "records": %s}' % (checksum_of(chunk, records).hex().encode(), records)


def _unsealed(chunk: Path) -> bytes:
    stored = chunk.read_bytes()
    records = stored.partition(b'"records": ')[2][:-1]
    if stored != _sealed(chunk, records):
        raise ValueError("The chunk has changed since it was written.")
    return records


class ChunkStore:
    def __init__(self, out: PathLike, grid: SweepGrid) -> None:
        self.folder = Path(f"{Path(out).expanduser()}.parts")
        # Version 0.1.0 takes a name with 16 digits of the fingerprint for its own. With fewer, it refuses our chunks.
        self._prefix = f"chunk-{grid.fingerprint[:15]}-{code_identity()}-"

    def _path(self, number: int) -> Path:
        return self.folder / f"{self._prefix}{number:05d}.json"

    def _foreign(self) -> list[Path]:
        return [path for path in self.folder.glob("chunk-*.json") if not path.name.startswith(self._prefix)]

    def _refusal(self, foreign: list[Path]) -> str:
        other_code = sorted({_code_of(path) for path in foreign} - {code_identity()})
        if not other_code:
            return (
                f"{self.folder} holds unfinished work from a different grid, parameters or equations, "
                "which cannot be mixed in. "
                "Restore those to go on with it, choose another --out, or give --force to discard it."
            )
        return (
            f"{self.folder} holds unfinished work from kargar-model {' and '.join(other_code)}, and this is "
            f"{code_identity()}. Their numbers may differ, so they cannot be mixed. Nothing was deleted.\n"
            "To finish that work, run every shard and the merge with the code that began it. To start again with this "
            "code, choose another --out, or discard those chunks: give --force without --merge, or delete the folder."
        )

    def open(self, force: bool) -> None:
        """Make the folder, and refuse the chunks of another grid or version unless `force` lets them be deleted."""
        foreign = self._foreign()
        if foreign and not force:
            raise InputError(self._refusal(foreign))
        try:
            self.folder.mkdir(exist_ok=True)
            for path in foreign:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {self.folder} for finished chunks: {error.strerror}.") from error

    def write(self, number: int, records: list[Record]) -> None:
        text = json.dumps(records, default=lambda vector: base64.b64encode(vector.astype("<f8").tobytes()).decode())
        try:
            write_bytes(self._path(number), _sealed(self._path(number), text.encode()))
        except InputError as error:
            raise InputError(f"{error} Finished chunks are safe; run the same command again to go on.") from error

    def read(self, number: int) -> list[Record] | None:
        """None if the chunk is missing, or damaged and so to be solved again."""
        try:
            records: list[Record] = json.loads(_unsealed(self._path(number)))
            for record in records:
                if "vector" in record:
                    record["vector"] = np.frombuffer(base64.b64decode(record["vector"]), "<f8")
        except (OSError, ValueError, TypeError):
            return None
        return records

    def remove(self) -> None:
        """Delete this sweep's chunks, and the folder unless another sweep has begun to use it."""
        with suppress(OSError):
            for path in list(self.folder.glob(f"{self._prefix}*.json")):
                path.unlink()
            if not self._foreign():
                for path in list(self.folder.glob(".kargar-*.tmp")):
                    path.unlink()
                self.folder.rmdir()
