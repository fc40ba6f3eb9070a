"""The words and the units in which tables and figures show a quantity."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kargar_model.interface.glossary import Glossary
from kargar_model.interface.shocks import names_by_shock
from kargar_model.interface.states import free_name
from kargar_model.parameters.meanings import short_name
from kargar_model.results.digits import exactly
from kargar_model.results.labels import PERCENT, Label, lower_first

_IN_PERCENT = {"1/year": "% a year", "1/sqrt(year)": "% a year", "probability": "%", "relative": "%"}
STATISTICS = {"mean": "mean", "sd": "s.d.", "steady": "steady state", "at": "at the given state"}
CASH_FLOWS = {
    "dividends": "Dividends",
    "consumption_A": "Dealers' consumption",
    "consumption_B": "Banks' consumption",
    "consumption_C": "Households' consumption",
}
LEVERAGE = "Leverage is the value of risky holdings over wealth."
STATES = "The state x is the intermediaries' share of wealth, and y is the dealers' share of that."
STEADY_STATE = "The steady state is where the wealth shares x and y have no drift."


def unit_of(attrs: Mapping[Any, Any]) -> str | None:
    """The unit in which a stored variable is shown, if that is a percentage or was chosen by the model's author."""
    if "shown_as" in attrs:
        return str(attrs["shown_as"]) or None
    name = str(attrs["long_name"])
    if "Sharpe" in name:
        return None
    is_share = name.endswith("margin binds, mean") or name.startswith("Cyclicality")
    return "%" if is_share else _IN_PERCENT.get(attrs.get("units", ""))


def is_relative(attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable is a proportional change, such as the computed price, and not a level in percent."""
    return bool(attrs.get("units") == "relative")


def sense_of(attrs: Mapping[Any, Any]) -> tuple[str, str | None, bool]:
    """Variables of different models are the same thing, in the same unit, only if they agree in this."""
    return str(attrs["long_name"]).casefold(), unit_of(attrs), is_relative(attrs)


def unlike_in_words(names: Iterable[str]) -> str:
    """For a note or a caption, on what several models have under one name but in different senses."""
    unlike = list(dict.fromkeys(names))
    if not unlike:
        return ""
    verb = "is" if len(unlike) == 1 else "are"
    return f"The models differ in the label or the unit of {listed(unlike)}, which {verb} left out."


def label_from(attrs: Mapping[Any, Any]) -> Label:
    unit = unit_of(attrs)
    if unit is None:
        return Label(str(attrs["long_name"]))
    return Label(f"{attrs['long_name']} ({unit})", PERCENT if unit.startswith("%") else None)


def shocks_in(path: Any) -> list[str]:
    """The variables that hold the given shocks."""
    count = np.shape(tomllib.loads(path.attrs["task_toml"])["shocks"][0])
    taken = Glossary.from_json(path.attrs["glossary"]).names if "glossary" in path.attrs else ()
    return [free_name(name, taken) for name in names_by_shock("shock", count[0] if count else 1)]


def listed(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def value_in_words(value: Any) -> str:
    return value if isinstance(value, str) else exactly(value)


def setting(name: str, value: Any) -> str:
    """Such as "alpha_A = 15", or a parameter's meaning and value if it has no symbol of its own name."""
    return f"{lower_first(short_name(name))} = {value_in_words(value)}"


def settings(values: Mapping[str, Any]) -> str:
    return ", ".join(setting(name, value) for name, value in values.items())


def subject_of(result: Any) -> str:
    """Its kind, whichever the model."""
    return result.kind.removeprefix("model_")
