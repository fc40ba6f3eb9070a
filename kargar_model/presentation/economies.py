"""The economy behind a result, in words: its model, what sets it apart, and its parameters."""

import tomllib
from functools import cache
from typing import Any

from kargar_model.parameters.meanings import MEANINGS, Meaning
from kargar_model.parameters.paramfile import load_params, presets
from kargar_model.parameters.params import MODEL_KEYS, SECTION_OF, Params
from kargar_model.presentation.views import view_of
from kargar_model.presentation.words import STATES, listed, setting, settings
from kargar_model.results.labels import Label, in_words
from kargar_model.results.result import DatasetResult, Result, group_of
from kargar_model.results.table import Table

SOURCE = "M. Kargar, “Heterogeneous Intermediary Asset Pricing”, Journal of Financial Economics 141(2), 2021"
ABOUT = (
    "This is Kargar's model of heterogeneous intermediaries. Dealers (A), banks (B) and households (C) trade a claim "
    "to the endowment and a riskless bond. They differ in their aversion to risk, and dealers and banks may face "
    f"margin constraints that limit their leverage. {STATES}"
)
RECONSTRUCTED = (
    "The baseline is a reconstruction: only sigma_D is stated in the paper's Internet Appendix, and the other values "
    "have not been checked against the article."
)
CHANGES_IN_A_NAME = 3
"""With more, a preset's name is preferred."""
MOST_CHANGES_IN_A_NAME = 5
GROUPS = {"margin": "Margins"}


def model_values(result: Result) -> dict[str, Any]:
    """The parameters of the economy, without the settings of a run."""
    values = result.params.model_dump()
    return {key: values[key] for key in MODEL_KEYS} if isinstance(result.params, Params) else values


def _defaults(result: Result) -> dict[str, Any] | None:
    """A user's own model has no baseline that a result records."""
    if isinstance(result.params, Params):
        return Params().model_dump()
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
    return defaults and {key: value for key, value in values.items() if value != defaults[key] and key not in varied}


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
        return settings(changes) or ("the baseline" if isinstance(result.params, Params) else "the paper's parameters")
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
    whose = "the baseline's" if isinstance(result.params, Params) else "the paper's"
    subject = "The other parameters" if swept(result) else "The parameters"
    exceptions = f", except for {listed(setting(*each) for each in changes.items())}" if changes else ""
    return f"{subject} are {whose}{exceptions}."


def about_model(result: Result) -> str:
    if isinstance(result.params, Params):
        return f"{ABOUT} {RECONSTRUCTED}"
    return getattr(view_of(result), "ABOUT", "This is a model of the user's own. Its quantities are in its own units.")


def source_of(result: Result) -> str:
    return SOURCE if isinstance(result.params, Params) else getattr(view_of(result), "SOURCE", "")


def task_of(result: Result) -> dict[str, Any]:
    """What the experiment was asked, beyond its parameters."""
    return tomllib.loads(group_of(result).attrs.get("task_toml", "")) if isinstance(result, DatasetResult) else {}


def meaning_of(result: Result, name: str) -> Meaning:
    if isinstance(result.params, Params):
        return MEANINGS[name]
    if table := getattr(view_of(result), "PARAMETERS", None):
        return Meaning(table[name].symbol, table[name].meaning)
    return Meaning("", in_words(name))


def parameter_table(results: dict[str, Result]) -> Table:
    """With a column of values for each of the results, which are of one model."""
    import pandas as pd

    first = next(iter(results.values()))
    columns = {name: model_values(each) | dict.fromkeys(swept(each), "varies") for name, each in results.items()}
    frame = pd.DataFrame(columns, dtype=object).rename_axis("parameter")
    meanings = {name: meaning_of(first, name) for name in frame.index}
    rows = {name: Label(each.words, style="exact") for name, each in meanings.items()}
    part = frame.map(lambda value: value.replace("_", " ") if isinstance(value, str) else value)
    if any(each.symbol for each in meanings.values()):
        frame.insert(0, "meaning", [each.words for each in meanings.values()], allow_duplicates=True)
        part.insert(0, "Symbol", [each.symbol for each in meanings.values()], allow_duplicates=True)
    note = ""
    if isinstance(first.params, Params):
        note = f"A stands for dealers, B for banks and C for households. Rates are decimals per year. {RECONSTRUCTED}"
        rows = {
            name: each._replace(group=in_words(GROUPS.get(SECTION_OF[name], SECTION_OF[name])))
            for name, each in rows.items()
        }
    labels = {name: name for name in results if name != "value"}
    return Table(frame, note, rows, labels, stub=[""], part=part)
