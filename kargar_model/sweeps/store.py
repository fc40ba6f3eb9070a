"""Finished chunks on disk, in a folder beside the result, until they are merged into it.

Each chunk is one JSON file, written atomically by one process and stamped with the grid's
fingerprint. Nothing is locked, so shards can share the folder on any file system.
"""

import base64
import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from kargar_model.errors import InputError
from kargar_model.storage import PathLike, write_bytes
from kargar_model.sweeps.chunk import Record
from kargar_model.sweeps.grid import SweepGrid


class ChunkStore:
    def __init__(self, out: PathLike, grid: SweepGrid) -> None:
        self.folder = Path(f"{Path(out).expanduser()}.parts")
        self._fingerprint = grid.fingerprint

    def _path(self, number: int) -> Path:
        return self.folder / f"chunk-{self._fingerprint[:16]}-{number:05d}.json"

    def open(self, force: bool) -> None:
        """Make the folder, and refuse another grid's chunks unless `force` lets them be deleted."""
        foreign = [path for path in self.folder.glob("chunk-*.json") if self._fingerprint[:16] not in path.name]
        if foreign and not force:
            raise InputError(
                f"{self.folder} holds unfinished work from a different grid or parameters, which cannot be mixed in. "
                "Restore those to go on with it, choose another --out, or give --force to discard it."
            )
        try:
            self.folder.mkdir(exist_ok=True)
            for path in foreign:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use {self.folder} for finished chunks: {error.strerror}.") from error

    def write(self, number: int, records: list[Record]) -> None:
        text = json.dumps(records, default=lambda vector: base64.b64encode(vector.astype("<f8").tobytes()).decode())
        try:
            write_bytes(self._path(number), text.encode())
        except InputError as error:
            raise InputError(f"{error} Finished chunks are safe; run the same command again to go on.") from error

    def read(self, number: int) -> list[Record] | None:
        """None if the chunk is missing, or damaged and so to be solved again."""
        try:
            records: list[Record] = json.loads(self._path(number).read_bytes())
            for record in records:
                if "vector" in record:
                    record["vector"] = np.frombuffer(base64.b64decode(record["vector"]), "<f8")
        except (OSError, ValueError, TypeError):
            return None
        return records

    def remove(self) -> None:
        with suppress(OSError):
            for path in [*self.folder.glob("chunk-*.json"), *self.folder.glob(".kargar-*.tmp")]:
                path.unlink()
            self.folder.rmdir()
