"""Writing files that a user may since have edited."""

from pathlib import Path

from kargar_model.errors import InputError
from kargar_model.results.atomic import check_writable, write_bytes


def write_keeping_edits(contents: dict[Path, bytes], force: bool, option: str) -> None:
    """Write all of the files, or none if one would replace something else."""
    for path, content in contents.items():
        check_writable(path)
        if path.exists() and not force and path.read_bytes() != content:
            raise InputError(f"{path} exists and differs. Choose another {option}, or give --force to replace it.")
    for path, content in contents.items():
        write_bytes(path, content)
