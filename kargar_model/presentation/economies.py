"""The economy behind a result, in words: its model, what sets it apart, and its parameters."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from kargar_model.parameters.meanings import Meaning
from kargar_model.parameters.paramfile import load_params, presets
from kargar_model.parameters.params import MODEL_KEYS
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.tasks import have_the_same_equations
from kargar_model.presentation.tasks import task_of as task_of
from kargar_model.presentation.views import view_of
from kargar_model.presentation.words import listed, setting, settings
from kargar_model.results.labels import Label, upper_first
from kargar_model.results.result import Result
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


def meaning_of(result: Result, name: str) -> Meaning:
    if table := getattr(view_of(result), "PARAMETERS", None):
        return Meaning(table[name].symbol, table[name].meaning)
    return narrator_of(result).meaning(name)


def parameter_label(result: Result, name: str) -> Label:
    """Its meaning and any unit."""
    return narrator_of(result).with_unit(name, meaning_of(result, name).words)


class Row(NamedTuple):
    """Of the table of parameters."""

    name: str
    owner: Result
    """The first result that has it, which gives it its words and its unit."""
    values: dict[str, Any]


def _parameter_rows(results: dict[str, Result]) -> list[Row]:
    """Models share a row only if they give the name one meaning and one unit."""
    rows: dict[tuple[str, str], Row] = {}
    are_alike = have_the_same_equations(results.values())
    for column, result in results.items():
        for name, value in (model_values(result) | dict.fromkeys(swept(result), "varies")).items():
            sense = "" if are_alike else parameter_label(result, name).words.casefold()
            rows.setdefault((name, sense), Row(name, result, {})).values[column] = value
    return list(rows.values())


def parameter_table(results: dict[str, Result]) -> Table:
    """With a column of values for each of the results, which is blank where a model lacks the parameter."""
    import pandas as pd

    rows = _parameter_rows(results)
    names = pd.Index([row.name for row in rows], name="parameter")
    frame = pd.DataFrame([row.values for row in rows], names, list(results), dtype=object)
    # A name may have several rows, so those that are shown go by their numbers.
    part = frame.map(lambda value: value.replace("_", " ") if isinstance(value, str) else value).reset_index(drop=True)
    labels = {
        number: parameter_label(owner, name)._replace(style="exact", group=narrator_of(owner).group_of(name))
        for number, (name, owner, _) in enumerate(rows)
    }
    if any(label.group for label in labels.values()):  # Another model's rows must not run on under the last heading.
        for number, row in enumerate(rows):
            labels[number] = labels[number]._replace(
                group=labels[number].group or upper_first(narrator_of(row.owner).name)
            )
    meanings = [meaning_of(row.owner, row.name) for row in rows]
    if any(each.symbol for each in meanings):
        # A CSV file keeps decimals, which a unit in percent would misdescribe.
        stored = [
            each.words if label.scale else label.words for each, label in zip(meanings, labels.values(), strict=True)
        ]
        frame.insert(0, "meaning", stored, allow_duplicates=True)
        part.insert(0, "Symbol", [each.symbol for each in meanings], allow_duplicates=True)
    note = " ".join(filter(None, dict.fromkeys(narrator_of(each).parameters_note for each in results.values())))
    return Table(frame, note, labels, {name: name for name in results if name != "value"}, stub=[""], part=part)
