"""The economy behind a result, in words: its model, what sets it apart, and its parameters."""

import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

from kargar_model.parameters.meanings import Meaning
from kargar_model.parameters.paramfile import load_params, presets
from kargar_model.parameters.params import MODEL_KEYS
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.views import view_of
from kargar_model.presentation.words import listed, setting, settings
from kargar_model.results.labels import Label
from kargar_model.results.result import DatasetResult, Result, group_of
from kargar_model.results.table import Table

CHANGES_IN_A_NAME = 3
"""With more, a preset's name is preferred."""
MOST_CHANGES_IN_A_NAME = 5


def model_values(result: Result) -> dict[str, Any]:
    """The parameters of the economy, without the settings of a run."""
    return narrator_of(result).model_values(result.params)


def _baseline_in_words(result: Result) -> str:
    """A related model is described against its paper."""
    return "the baseline" if narrator_of(result).baseline else "the paper"


def _defaults(result: Result) -> Mapping[str, Any] | None:
    if baseline := narrator_of(result).baseline:
        return baseline
    table = getattr(view_of(result), "PARAMETERS", None)
    return table and {name: each.default for name, each in table.items()}


def swept(result: Result) -> list[str]:
    if result.kind != "sweep":
        return []
    from kargar_model.sweeps.result import swept_names

    return swept_names(result)  # type: ignore[arg-type]


def changes_of(result: Result) -> dict[str, Any] | None:
    defaults, varied = _defaults(result), swept(result)
    values = model_values(result)
    if not defaults:
        return None
    return {key: value for key, value in values.items() if value != defaults[key] and key not in varied}


@cache
def _presets() -> dict[str, dict[str, Any]]:
    files = {name: load_params(path).model_dump() for name, path in presets().items()}
    return {name: {key: values[key] for key in MODEL_KEYS} for name, values in files.items()}


def name_of(result: Result) -> str:
    """Such as "the baseline" or "alpha_A = 15". It is empty for a user's own model."""
    changes = changes_of(result)
    if changes is None:
        return ""
    if len(changes) <= CHANGES_IN_A_NAME:
        return settings(changes) or _baseline_in_words(result).replace("paper", "paper's parameters")
    for name, values in _presets().items():
        if values == model_values(result):
            return f"the {name.replace('_', ' ')} preset"
    # A name that gave only some of the changes would credit them with the effect of all.
    return settings(changes) if len(changes) <= MOST_CHANGES_IN_A_NAME else f"{len(changes)} parameters changed"


def title_of(result: Result, title: str) -> str:
    name = name_of(result)
    if varied := swept(result):
        title += f" over {listed(varied)}"
        return f"{title}, with {name}" if changes_of(result) else title
    return f"{title}: {name}" if name else title


def parameters_in_words(result: Result) -> str:
    changes = changes_of(result)
    if changes is None:
        return ""
    whose = f"{_baseline_in_words(result)}'s"
    subject = "The other parameters" if swept(result) else "The parameters"
    exceptions = f", except for {listed(setting(*each) for each in changes.items())}" if changes else ""
    return f"{subject} are {whose}{exceptions}."


def about_model(result: Result) -> str:
    return getattr(view_of(result), "ABOUT", narrator_of(result).about)


def source_of(result: Result) -> str:
    return getattr(view_of(result), "SOURCE", narrator_of(result).source)


def task_of(result: Result) -> dict[str, Any]:
    """What the experiment was asked, beyond its parameters."""
    return tomllib.loads(group_of(result).attrs.get("task_toml", "")) if isinstance(result, DatasetResult) else {}


def meaning_of(result: Result, name: str) -> Meaning:
    if table := getattr(view_of(result), "PARAMETERS", None):
        return Meaning(table[name].symbol, table[name].meaning)
    return narrator_of(result).meaning(name)


def parameter_table(results: dict[str, Result]) -> Table:
    """With a column of values for each of the results, which is blank where a model lacks the parameter."""
    import pandas as pd

    columns = {name: model_values(each) | dict.fromkeys(swept(each), "varies") for name, each in results.items()}
    frame = pd.DataFrame(columns, dtype=object).rename_axis("parameter")
    owners = {name: next(each for key, each in results.items() if name in columns[key]) for name in frame.index}
    meanings = {name: meaning_of(owner, name) for name, owner in owners.items()}
    rows = {
        name: Label(each.words, style="exact", group=narrator_of(owners[name]).group_of(name))
        for name, each in meanings.items()
    }
    part = frame.map(lambda value: value.replace("_", " ") if isinstance(value, str) else value)
    if any(each.symbol for each in meanings.values()):
        frame.insert(0, "meaning", [each.words for each in meanings.values()], allow_duplicates=True)
        part.insert(0, "Symbol", [each.symbol for each in meanings.values()], allow_duplicates=True)
    note = " ".join(filter(None, dict.fromkeys(narrator_of(each).parameters_note for each in results.values())))
    labels = {name: name for name in results if name != "value"}
    return Table(frame, note, rows, labels, stub=[""], part=part)
