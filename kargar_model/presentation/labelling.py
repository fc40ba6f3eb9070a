"""Labels for what calibrations and sweeps hold, and for the variables of Kargar's studies."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.presentation.words import STATISTICS, label_from, value_in_words
from kargar_model.results.labels import PERCENT, Label


def labels_for(names: Iterable[Any], narrator: Narrator = KARGAR) -> dict[Any, Label]:
    """For those of `names` that are the model's variables, or their statistics such as `risk_premium_sd`."""
    labels, known = {}, narrator.glossary.names
    for name in names:
        base, _, statistic = str(name).rpartition("_")
        if name in known:
            labels[name] = narrator.label(name)
        elif base in known and statistic in STATISTICS:
            labels[name] = narrator.label(base, statistic)
    return labels


def _target(narrator: Narrator, table: Mapping[str, Any]) -> Label:
    name, statistic = table["quantity"], table["statistic"]
    if statistic.startswith("share_of"):
        kind = "variance" if statistic.endswith("variance") else "s.d."
        return Label(f"Share of {kind} due to heterogeneity (%)", PERCENT)
    attrs = narrator.attributes(name)
    if statistic == "deleveraging":
        return Label(f"{attrs['long_name']}, change as dealers delever by {table['share']:.0%} (%)", PERCENT)
    if statistic == "at":
        states = {key: table[key] for key in "xy" if key in table} | table.get("state", {})
        where = ", ".join(f"{key} = {value_in_words(value)}" for key, value in states.items())
        return label_from(attrs | {"long_name": f"{attrs['long_name']} at {where}"})
    return narrator.label(name, statistic.removesuffix("_state"))


def target_labels(calibration: Any) -> dict[str, Label]:
    """For the targets of a calibration's dataset."""
    targets, narrator = tomllib.loads(calibration.attrs["task_toml"])["calibrate"]["targets"], narrator_of(calibration)
    names = calibration["target"].values.tolist()
    return {name: _target(narrator, table) for name, table in zip(names, targets, strict=True)}


def sweep_label(sweep: Any, name: str) -> Label:
    """For a statistic in a sweep's dataset."""
    narrator, (base, _, statistic) = narrator_of(sweep), name.rpartition("_")
    if base in narrator.glossary.names and statistic in ("mean", "sd", "steady"):
        return narrator.label(base, statistic)
    if name.startswith("heterogeneity_") and statistic != "at":
        return Label(f"{sweep[name].attrs['long_name']} (%)", PERCENT)
    return label_from(sweep[name].attrs)
