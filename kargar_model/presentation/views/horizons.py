"""How term structures, shock elasticities and first passage are shown."""

import numpy as np

from kargar_model.analysis.horizons import Horizons
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary

TABLES = {
    "Bonds and dividend strips": ("bond_", "strip_"),
    "Shock-exposure elasticities": ("exposure_",),
    "Shock-price elasticities": ("price_", "terminal_"),
    "First passage": ("passage_",),
}


def passage_in_words(result: Horizons) -> str:
    attrs = dataset_of(result).attrs
    who = (
        f"the constraint {attrs['margin']}"
        if "model" in attrs
        else {"A": "the dealers' margin", "B": "the banks' margin"}[attrs["margin"]]
    )
    if attrs["passage"] not in ("enter", "leave"):
        return f"{who} {attrs['passage']}"
    now, change = ("is slack", "starts") if attrs["passage"] == "enter" else ("binds", "stops")
    wait = "is too long to resolve" if np.isnan(result.passage_years) else f"is {result.passage_years:.4g} years"
    return f"{who} {now} now, and the mean time until it {change} binding {wait}"


def summarise(result: Horizons) -> Summary:
    dataset, frame = dataset_of(result), result.to_pandas()
    attrs = dataset.attrs
    states = zip(attrs.get("states", "x, y").split(", "), np.atleast_1d(attrs["state"]), strict=True)
    facts = {
        "State": ", ".join(f"{name} = {value:.6g}" for name, value in states),
        "Error estimate": f"{result.error_estimate:.1e}",
    }
    if "passage" in attrs:
        facts["First passage"] = passage_in_words(result)
    tables = {}
    for title, stems in TABLES.items():
        names = [name for name in frame if name.startswith(stems) and "_error" not in name]
        if names and (title != "First passage" or attrs["passage"] in ("enter", "leave")):
            tables[title] = frame[names]
    data = {str(name): values.values for name, values in dataset.variables.items()}
    return Summary(
        "Prices and risks by horizon",
        facts,
        tables,
        data | {name: attrs.get(name) for name in ("state", "margin", "passage")},
    )


def figures(result: Horizons) -> Figures:
    from kargar_model.presentation.figures.horizons import horizons_figures

    return horizons_figures(dataset_of(result))
