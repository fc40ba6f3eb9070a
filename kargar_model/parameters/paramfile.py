"""Parameter files: finding them, reading them forgivingly, and listing all their problems at once."""

import os
import re
import tomllib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kargar_model.errors import InputError, InputWarning
from kargar_model.parameters.params import SECTION_OF, SECTIONS, Params, find_problems, suggestion
from kargar_model.parameters.places import line_in_task, line_of
from kargar_model.parameters.textfile import read_text

MAX_FILE_BYTES = 16 * 2**20
TASK_SECTIONS = ("sweep", "calibrate")
"""Sections that describe a task, and are checked by the code that carries it out."""
TaskCheck = Callable[[Params, dict[str, Any]], list[str]]
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)


@dataclass(frozen=True)
class ParameterFile:
    path: Path
    params: Params
    tasks: dict[str, Any]
    overridden: frozenset[str]
    """The keys that the command line set."""

    def refuse_overrides(self, keys: Iterable[str], reason: str) -> None:
        if unused := sorted(self.overridden.intersection(keys)):
            raise InputError(f"Setting {', '.join(unused)} would have no effect: {reason}.")


def shipped_folder(installed: str, in_checkout: str) -> Path:
    """Files that are installed inside the package, and that a source checkout keeps beside it."""
    package = Path(__file__).parents[1]
    return package / installed if (package / installed).is_dir() else package.parent / in_checkout


def presets() -> dict[str, Path]:
    """The shipped parameter files, by name."""
    return {path.stem: path for path in sorted(shipped_folder("preset_files", "params").glob("*.toml"))}


def locate(name: str | os.PathLike[str]) -> Path:
    """The file itself or, for a bare name that is not in the current folder, the preset."""
    path = Path(name).expanduser()
    if os.path.isfile(path):
        return path
    bare, stem = os.fspath(name) == path.name, path.name.removesuffix(".toml")
    if bare and os.path.isfile(f"{stem}.toml"):
        return Path(f"{stem}.toml")
    if bare and stem in presets():
        return presets()[stem]
    if os.path.exists(path):
        return path
    hint = f" Nor is it a preset. {suggestion(stem, presets())}" if bare else ""
    raise InputError(f"There is no file {path}.{hint}")


def load_params(path: str | os.PathLike[str] = "baseline.toml") -> Params:
    """Read a TOML parameter file, or a shipped preset by its bare name.

    Raises
    ------
    InputError
        Listing every problem in the file, each with its line and its fix.
    """
    return read_file(path).params


def read_file(
    name: str | os.PathLike[str], settings: Sequence[str] = (), check_tasks: TaskCheck | None = None
) -> ParameterFile:
    """A file with `NAME=VALUE` settings applied. `check_tasks` adds its problems to the file's own."""
    path = locate(name)
    text = read_text(path, MAX_FILE_BYTES)
    params, tasks = parse(text, str(path), settings, check_tasks)
    if not any("=" in line.partition("#")[0] for line in text.split("\n")):
        warnings.warn(f"{path} sets no parameter, so the baseline's values are used.", InputWarning, stacklevel=3)
    return ParameterFile(path, params, tasks, frozenset(map(_key_of, settings)))


def read_document(path: Path) -> dict[str, Any]:
    """Any TOML file, read as forgivingly as a parameter file."""
    return _parse_toml(read_text(path, MAX_FILE_BYTES).translate(_TYPOGRAPHY).split("\n"), str(path))[0]


def parse(
    text: str, source: str, settings: Sequence[str] = (), check_tasks: TaskCheck | None = None
) -> tuple[Params, dict[str, Any]]:
    lines = text.translate(_TYPOGRAPHY).split("\n")
    document, problems = _parse_toml(lines, source)

    def at(number: int | None) -> str:
        return f"{source}, line {number}" if number else source

    def place(key: str) -> str:
        return at(line_of(lines, key))

    values, tasks, misplaced = _flatten(document)
    problems += [f"{place(key)}: {message}" for key, message in misplaced]
    overrides = {}
    for setting in settings:
        _, equals, value = setting.partition("=")
        if equals:
            overrides[_key_of(setting)] = value.strip().strip("\"'")
        else:
            problems.append(f"--set {setting}: write it as NAME=VALUE, such as --set alpha_A=15.")
    values |= overrides
    bad = find_problems(values)
    problems += [f"{'command line' if key in overrides else place(key)}: {message}" for key, message in bad]
    if check_tasks is not None:
        usable = {key: value for key, value in values.items() if key not in dict(bad)}
        base = Params() if find_problems(usable) else Params(**usable)
        problems += [f"{at(line_in_task(lines, message))}: {message}" for message in check_tasks(base, tasks)]
    if problems:
        raise InputError("\n".join(problems))
    return Params(**values), tasks


def canonical(word: str, names: Iterable[str]) -> str:
    """The name that `word` spells, in any letter case; otherwise `word` itself."""
    return next((name for name in names if name.lower() == word.strip().lower()), word)


def _key_of(setting: str) -> str:
    return canonical(setting.partition("=")[0].rpartition(".")[2], SECTION_OF)


def _flatten(document: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], list[tuple[str, str]]]:
    values: dict[str, Any] = {}
    tasks: dict[str, Any] = {}
    problems = []

    def take(word: str, value: Any, section: str | None) -> None:
        key = canonical(word, SECTION_OF)
        if key in values:
            problems.append((word, f"{key} is given twice. Keep one."))
        elif section is not None and SECTION_OF.get(key, section) != section:
            where = f"under [{section}]" if section else "above the first section"
            problems.append((word, f"{key} is {where}. Move it under [{SECTION_OF[key]}]."))
        values[key] = value

    for word, content in document.items():
        section = canonical(word, (*SECTIONS, *TASK_SECTIONS))
        if section in tasks:
            problems.append((word, f"[{section}] is given twice. Merge the two."))
        elif not isinstance(content, dict) and section in (*SECTIONS, *TASK_SECTIONS):
            problems.append((word, f"{section} must be a section: write [{section}] on a line of its own."))
        elif not isinstance(content, dict):
            take(word, content, "")
        elif section in TASK_SECTIONS:
            tasks[section] = content
        else:
            if section not in SECTIONS:
                problems.append((word, f"Unknown section [{word}]. {suggestion(word, (*SECTIONS, *TASK_SECTIONS))}"))
            for key, value in content.items():
                take(key, value, section if section in SECTIONS else None)
    return values, tasks, problems


def _parse_toml(original: list[str], source: str) -> tuple[dict[str, Any], list[str]]:
    """Parse, setting each bad line aside in turn so that the later ones are seen too."""
    lines = list(original)
    problems: list[str] = []
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n"), problems
        except (ValueError, RecursionError) as error:
            found = re.search(r" \(at line (\d+),", str(error))
            if found is None or not 0 < int(found[1]) <= len(lines):
                problems.append(f"{source}: not valid TOML: {error}. Look for an unclosed bracket or quote.")
                break
            number = int(found[1])
            line, lines[number - 1] = lines[number - 1].split("#")[0].strip(), ""
            problems.append(f"{source}, line {number}: {_syntax_problem(line, str(error)[: found.start()])}")
            # Without its header, a section's keys would all be blamed for being misplaced.
            if not line or line.startswith("[") or len(problems) >= 20:
                break
    raise InputError("\n".join(problems))


def _syntax_problem(line: str, reason: str) -> str:
    key, _, value = (part.strip() for part in line.partition("="))
    if "overwrite" in reason or "twice" in reason:
        return f"{key[:60]} is given twice. Keep one."
    if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", value):
        return f"{line}: write numbers with a decimal point and no other separator, such as {value.replace(',', '.')}."
    if re.fullmatch(r"[-+]?\d*\.?\d+\s*%", value):
        return f"{line}: write a percentage as a decimal: {float(value[:-1]) / 100:g}."
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", value):
        return f"{line}: TOML needs a digit on both sides of the point: {float(value)}."
    if value.lower() == "nan":
        return f"{line}: NaN is not a value; give a number, or leave the key out for the baseline's."
    if re.fullmatch(r"[A-Za-z_]+", value):
        return f'{line[:80]}: words need quotes: {key[:60]} = "{value[:60]}".'
    return f"{line[:80]!r} is not valid TOML ({reason.lower()}). Write each line as name = value."
