"""A model's Python file and its parameter file, and the gallery."""

import ast
import runpy
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import ParameterFile, canonical, read_document
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import Values, folded, tolerance_of

if TYPE_CHECKING:
    from kargar_model.custom.model import Model

SECTIONS = ("parameters", "solver", "simulation", "sweep", "calibrate")


def gallery() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("gallery").glob("[!_]*.py"))}


def load_model(name: Path) -> "Model":
    """Run a Python file, as `python FILE` would, and take its `model`."""
    from kargar_model.custom.model import Model
    from kargar_model.models.own.calls import as_input_error

    path = name.expanduser()
    if not path.is_file():
        hint = f" `kargar init --model {path.stem}` writes it." if path.stem in gallery() else ""
        raise InputError(f"There is no file {path}.{hint}")
    if path.suffix != ".py":
        raise InputError(f"{path} is not a Python file. --model takes FILE.py, and --params a TOML file.")
    if b"\0" in path.read_bytes():
        raise InputError(f"{path} is not UTF-8 text, which Python needs. Save it again with that encoding.")
    folder = path.resolve().parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # Last, so that no file in it can replace a module that the solver needs.
    _check_helpers(path.resolve(), folder, set())
    try:
        model = runpy.run_path(str(path)).get("model")
    except SyntaxError as error:
        raise InputError(f"{error.filename or path}, line {error.lineno or 1}: {error.msg}.") from error
    except Exception as error:
        raise as_input_error(error, str(path)) from error
    if not isinstance(model, Model):
        raise InputError(f"{path} must define `model = km.Model(...)`.")
    return model


def _check_helpers(file: Path, folder: Path, seen: set[Path]) -> None:
    """Refuse a helper beside the model that `python FILE` would import, but that another module hides here."""
    seen.add(file)
    for name in _imported_by(file) - {"kargar_model", "solvers"}:
        helper = next((each for each in (folder / name / "__init__.py", folder / f"{name}.py") if each.is_file()), None)
        if helper is None or helper.resolve() in seen:
            continue
        origin = getattr(find_spec(name), "origin", None)
        if origin in (None, "built-in", "frozen"):  # Python prefers these to any file.
            continue
        if Path(str(origin)).resolve() != helper.resolve():
            raise InputError(
                f"{file.name} imports {name}, which is both {helper} and another module, {origin}. Rename yours."
            )
        _check_helpers(helper.resolve(), folder, seen)


def _imported_by(file: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError, OSError):  # Running it will say so.
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}


def read_values(
    base: Values,
    source: Path,
    params: str | None,
    settings: Sequence[str],
    tolerance: Any,
    sections: Sequence[str] = SECTIONS,
) -> ParameterFile:
    """The model's own values, then those of the file `params`, then the `NAME=VALUE` settings."""
    found: dict[str, dict[str, Any]] = {name: {} for name in SECTIONS}
    for key, content in ({} if params is None else read_document(Path(params).expanduser())).items():
        section = canonical(key, sections) if isinstance(content, dict) else "parameters"
        if section not in sections:
            raise InputError(f"{params}: unknown section [{key}]. {suggestion(key, sections)}")
        for word, value in (content if isinstance(content, dict) else {key: content}).items():
            name = _spelt(word, base) if section == "parameters" else word
            if name in found[section]:
                raise InputError(f"{params}: {name} is given twice. Keep one.")
            found[section][name] = value
    if params is not None and not any(found.values()):
        raise InputError(f"{params} sets nothing. Leave out --params for the model's own values.")
    changes, solver = found.pop("parameters"), found.pop("solver")
    if unknown := solver.keys() - {"tolerance"}:
        raise InputError(f"{params}: for your own model [solver] takes only tolerance, and not {min(unknown)}.")

    overrides = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: write it as NAME=VALUE.")
        overrides[_spelt(name.strip(), base)] = value.strip().strip("\"'")
    values: Any = base.replace(**changes | overrides).with_goal(
        solver.get("tolerance", tolerance_of(base)) if tolerance is None else tolerance
    )
    return ParameterFile(Path(params or source), values, found, frozenset(overrides))


def _spelt(word: str, base: Values) -> str:
    """Letter case is forgiven, unless the model has two names that differ only in it."""
    alike = [name for name in base if folded(name).lower() == folded(word).lower()]
    return alike[0] if len(alike) == 1 else word
