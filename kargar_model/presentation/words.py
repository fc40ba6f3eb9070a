"""The words and the units in which tables and figures show a quantity."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from kargar_model.models.kargar.quantities import VARIABLES
from kargar_model.parameters.meanings import short_name
from kargar_model.results.digits import exactly
from kargar_model.results.labels import PERCENT, Label, in_words, lower_first, without_underscores

_IN_PERCENT = {"1/year": "% a year", "1/sqrt(year)": "% a year", "probability": "%", "relative": "%"}
STATISTICS = {"mean": "mean", "sd": "s.d.", "steady": "steady state", "at": "at the given state"}
_OF_OWN_MODELS = {
    "drift": "Drift of",
    "diffusion": "Diffusion of",
    "growth": "Growth of",
    "exposure": "Exposure of",
    "binding": "Binding:",
}
CASH_FLOWS = {
    "dividends": "Dividends",
    "consumption_A": "Dealers' consumption",
    "consumption_B": "Banks' consumption",
    "consumption_C": "Households' consumption",
}
OWN_DIGITS = 5
"""A user's model is shown in its own units, in which differences may be small."""
LEVERAGE = "Leverage is the value of risky holdings over wealth."
STATES = "The state x is the intermediaries' share of wealth, and y is the dealers' share of that."
STEADY_STATE = "The steady state is where the wealth shares x and y have no drift."


def unit_of(attrs: Mapping[Any, Any]) -> str | None:
    """The unit in which a stored variable is shown, if that is a percentage."""
    name = str(attrs["long_name"])
    if "Sharpe" in name:
        return None
    is_share = name.endswith("margin binds, mean") or name.startswith("Cyclicality")
    return "%" if is_share else _IN_PERCENT.get(attrs.get("units", ""))


def label_from(attrs: Mapping[Any, Any]) -> Label:
    unit = unit_of(attrs)
    return Label(str(attrs["long_name"])) if unit is None else Label(f"{attrs['long_name']} ({unit})", PERCENT)


def quantity(name: str, statistic: str = "") -> Label:
    """One of the model's variables, or a `statistic` of it. A margin's is the share of time that it binds."""
    words, units = VARIABLES[name]
    if name.startswith("binding_"):
        return Label(f"{words} (% of time)", PERCENT)
    return label_from({"long_name": f"{words}, {STATISTICS[statistic]}" if statistic else words, "units": units})


def labels_for(names: Iterable[Any]) -> dict[Any, Label]:
    """For those of `names` that are the model's variables, or their statistics such as `risk_premium_sd`."""
    labels = {}
    for name in names:
        base, _, statistic = str(name).rpartition("_")
        if name in VARIABLES:
            labels[name] = quantity(name)
        elif base in VARIABLES and statistic in STATISTICS:
            labels[name] = quantity(base, statistic)
    return labels


def own_name(name: str) -> str:
    """A quantity of a user's model. Its units are not known, so it is never put in percent."""
    prefix, _, rest = name.partition("_")
    if prefix not in _OF_OWN_MODELS or not rest:
        return in_words(name)
    state, _, shock = rest.rpartition("_")
    if state and shock.isdigit() and prefix in ("diffusion", "exposure"):
        rest = f"{state}, shock {shock}"
    return f"{_OF_OWN_MODELS[prefix]} {without_underscores(rest)}"


def own_statistic(name: str) -> str:
    base, _, statistic = name.rpartition("_")
    return f"{own_name(base)}, {STATISTICS[statistic]}" if base and statistic in STATISTICS else own_name(name)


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


def _target(table: Mapping[str, Any]) -> Label:
    name, statistic = table["quantity"], table["statistic"]
    if name == "heterogeneity":
        return Label(
            f"Share of {'variance' if statistic.endswith('variance') else 's.d.'} due to heterogeneity (%)", PERCENT
        )
    if statistic == "deleveraging":
        return Label(f"{VARIABLES[name][0]}, change as dealers delever by {table['share']:.0%} (%)", PERCENT)
    if statistic == "at":
        words, units = VARIABLES[name]
        state = settings({key: table[key] for key in "xy" if key in table})
        return label_from({"long_name": f"{words} at {state}", "units": units})
    return quantity(name, statistic.removesuffix("_state"))


def target_labels(calibration: Any) -> dict[str, Label]:
    """For the targets of a calibration's dataset."""
    targets = tomllib.loads(calibration.attrs["task_toml"])["calibrate"]["targets"]
    return dict(zip(calibration["target"].values.tolist(), map(_target, targets), strict=True))


def sweep_label(sweep: Any, name: str) -> Label:
    """For a statistic in a sweep's dataset."""
    if "model" in sweep.attrs:
        return Label(
            own_statistic(name) if name.endswith(("_mean", "_sd")) else in_words(sweep[name].attrs["long_name"])
        )
    if name.startswith("heterogeneity_"):
        return Label(f"{sweep[name].attrs['long_name']} (%)", PERCENT)
    return labels_for([name]).get(name) or label_from(sweep[name].attrs)
