"""A related model's parameters: their defaults and ranges, and reading them from a file or from keywords."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kargar_model.custom.files import read_values
from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import ParameterFile, canonical
from kargar_model.parameters.params import checked_number, suggestion
from kargar_model.parameters.values import Values
from kargar_model.results.storage import header


class Parameter(NamedTuple):
    default: float | str
    allowed: tuple[Any, ...]
    """The lowest and highest number, or all the words."""
    symbol: str
    meaning: str


Table = Mapping[str, Parameter]


def defaults_of(table: Table) -> Values:
    words = [name for name, each in table.items() if isinstance(each.default, str)]
    return Values({name: each.default for name, each in table.items()}, words=words)


def checked(table: Table, values: Values) -> Values:
    """With every problem listed at once."""
    problems = []
    spelt: dict[str, Any] = {}
    for name, each in table.items():
        value: Any = values[name]
        try:
            if not isinstance(each.default, str):
                spelt[name] = checked_number(name, value, *each.allowed)
            elif (word := canonical(value.replace("-", "_"), each.allowed)) in each.allowed:
                spelt[name] = word
            else:
                raise InputError(f"{name} = {value!r} is not known. {suggestion(value, each.allowed)}")
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    return values.replace(**spelt)


def read_inputs(table: Table, name: str, params: str | None, settings: Sequence[str] = ()) -> ParameterFile:
    """The defaults, then the file `params`, then the `NAME=VALUE` settings. `name` stands in for a file's."""
    file = read_values(defaults_of(table), Path(name), params, settings, None, sections=("parameters",))
    values: Any = file.params
    values = checked(table, values)
    return ParameterFile(file.path, values, {}, file.overridden)


def values_from(table: Table, params: Any, changes: Mapping[str, Any]) -> Values:
    """`params` is a file, a mapping or None."""
    if isinstance(params, str | os.PathLike):
        params = read_inputs(table, "", os.fspath(params)).params
    if not isinstance(params, Mapping | None):
        raise InputError(f"Expected a parameter file or a dictionary, not {type(params).__name__}.")
    return checked(table, defaults_of(table).replace(**{**(params or {}), **changes}))


def related_header(
    kind: str, values: Values, messages: Sequence[str], task: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """These models are linearised, and no run measures what that costs. So they claim no error estimate."""
    return header(kind, values.to_toml(), float("nan"), messages, task) | {"format_version": 2, "model": kind}
