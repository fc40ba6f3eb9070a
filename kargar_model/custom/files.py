"""A model's Python file and its parameter file, and the gallery."""

import runpy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import ParameterFile, canonical, read_document
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import Values, folded, tolerance_of

if TYPE_CHECKING:
    from kargar_model.custom.model import Model

SECTIONS = ("parameters", "solver", "simulation", "sweep")


def gallery() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("gallery").glob("[!_]*.py"))}


def load_model(name: Path) -> "Model":
    """Run a Python file, as `python FILE` would, and take its `model`."""
    from kargar_model.custom.calls import as_input_error
    from kargar_model.custom.model import Model

    path = name.expanduser()
    if not path.is_file():
        hint = f" `kargar init --model {path.stem}` writes it." if path.stem in gallery() else ""
        raise InputError(f"There is no file {path}.{hint}")
    if path.suffix != ".py":
        raise InputError(f"{path} is not a Python file. --model takes FILE.py, and --params a TOML file.")
    if b"\0" in path.read_bytes():
        raise InputError(f"{path} is not UTF-8 text, which Python needs. Save it again with that encoding.")
    sys.path.append(str(path.resolve().parent))
    try:
        model = runpy.run_path(str(path)).get("model")
    except SyntaxError as error:
        raise InputError(f"{error.filename or path}, line {error.lineno or 1}: {error.msg}.") from error
    except Exception as error:
        raise as_input_error(error, str(path)) from error
    if not isinstance(model, Model):
        raise InputError(f"{path} must define `model = km.Model(...)`.")
    return model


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
