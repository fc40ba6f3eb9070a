"""Which sheets and archive members of a command's files are to be read."""

from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from kargar_model.errors import InputError

_ENDINGS = {"sheet": (".xlsx", ".xlsm", ".xls"), "member": (".zip",)}
"""Among several files, a choice that names no file is for those with these endings."""


class Source(NamedTuple):
    file: Path
    part: dict[str, Any]
    """The readers' `member` and `sheet`."""
    name: Path
    """What its columns go by: the file, or if several of its parts are read, the part within it."""


def sources_of(files: list[Path], members: list[str], sheets: list[str]) -> list[Source]:
    members_of, sheets_of = _by_file(files, "member", members), _by_file(files, "sheet", sheets)
    sources = []
    for file in dict.fromkeys(files):
        parts = list(product(members_of.get(file, [None]), sheets_of.get(file, [None])))
        for member, sheet in parts:
            name = file.joinpath(member or "", sheet or "") if len(parts) > 1 else file
            sources.append(Source(file, {"member": member, "sheet": sheet}, name))
    return sources


def _by_file(files: list[Path], option: str, choices: list[str]) -> dict[Path, list[Any]]:
    """Each file's choices. A choice may begin with a file's name and a colon, and then only such choices count."""
    own: dict[Path, list[Any]] = {}
    general = []
    for choice in dict.fromkeys(choices):
        prefix, _, name = choice.rpartition(":")
        if not prefix:
            general.append(choice)
            continue
        named = [file for file in files if prefix.lower() in (file.stem.lower(), file.name.lower(), str(file).lower())]
        if not named:
            raise InputError(f"--{option} {choice}: none of the files is named {prefix}.")
        for file in named:
            own.setdefault(file, []).append(name)
    if not general:
        return own
    takers = [file for file in files if len(files) == 1 or file.suffix.lower() in _ENDINGS[option]]
    takers = [file for file in takers if file not in own]
    if not takers:
        raise InputError(f"--{option} {general[0]} is for none of the files. Name its file, as FILE:{general[0]}.")
    return own | dict.fromkeys(takers, general)
