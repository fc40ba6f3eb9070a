"""How term structures, shock elasticities and first passage are shown."""

from typing import Any

import numpy as np

from kargar_model.analysis.horizons import Horizons
from kargar_model.presentation.facts import SUPPORTED, percent
from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.presentation.words import CASH_FLOWS, label_from
from kargar_model.results.digits import supported
from kargar_model.results.labels import Label, in_words
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

TABLES = {
    "Bonds and dividend strips": ("bond_", "strip_"),
    "Shock-exposure elasticities": ("exposure_",),
    "Shock-price elasticities": ("price_", "terminal_"),
    "First passage": ("passage_",),
}
NOTES = {
    "Bonds and dividend strips": "A bond pays one unit of goods at the horizon, and a strip that date's dividends.",
    "Shock-exposure elasticities": (
        "An exposure elasticity is the change in the logarithm of a cash flow's expected size at the horizon, with a "
        "shock now of one annual standard deviation."
    ),
    "Shock-price elasticities": (
        "A price elasticity is the expected return that is asked for each unit of exposure to the shock."
    ),
}
EVENTS = {"enter": "starts", "leave": "stops"}
COMPARED = ("bond_yield", "strip_premium", "price_elasticity_dividends", "passage_probability")


def _series(dataset: Any, column: str) -> str:
    """A column is named after its series, then any cash flow, then any shock."""
    return str(next(name for name in dataset.data_vars if f"{column}_".startswith(f"{name}_")))


def _label(dataset: Any, column: str) -> Label:
    name = _series(dataset, column)
    label, rest = label_from(dataset[name].attrs), column.removeprefix(name)
    shock = ""
    if "shock" in dataset[name].dims:
        rest, _, number = rest.rpartition("_")
        shock = f", shock {number}"
    flow = rest.removeprefix("_")
    return label._replace(words=(CASH_FLOWS.get(flow, in_words(flow)) if flow else label.words) + shock)


def _table(result: Horizons, title: str, names: list[str], state: str) -> Table:
    dataset, frame = dataset_of(result), result.to_pandas()
    series = [_series(dataset, name) for name in names]
    errors = frame[[name.replace(each, f"{each}_error", 1) for name, each in zip(names, series, strict=True)]]
    about = NOTES.get(title) or f"Here {passage_in_words(result)}."
    return Table(
        frame[names],
        f"{about} The state is {state}. {SUPPORTED}",
        columns={name: _label(dataset, name) for name in names},
        errors=errors.to_numpy(),
        by_column=True,
        digits=4 if title.startswith("Bonds") else 3,
        stub=["Horizon in years"],
    )


def _whose_passage(result: Horizons) -> str:
    return narrator_of(result).the_constraint(dataset_of(result).attrs["margin"])


def passage_in_words(result: Horizons) -> str:
    attrs = dataset_of(result).attrs
    who = _whose_passage(result)
    if attrs["passage"] not in EVENTS:
        return f"{who} {attrs['passage']}"
    now, change = "is slack" if attrs["passage"] == "enter" else "binds", EVENTS[attrs["passage"]]
    years = supported(result.passage_years, dataset_of(result)["passage_years_error"].item(), 4)
    wait = "is too long to resolve" if np.isnan(result.passage_years) else f"is {years} years"
    return f"{who} {now} now, and the mean time until it {change} binding {wait}"


def summarise(result: Horizons) -> Summary:
    dataset, frame = dataset_of(result), result.to_pandas()
    attrs = dataset.attrs
    facts = {
        "State": narrator_of(result).state_in_words(attrs["state"], ".4g"),
        "Error estimate": f"{result.error_estimate:.1e}",
    }
    if "passage" in attrs:
        facts["First passage"] = passage_in_words(result)
    if result.reasons:
        facts["Not given"] = " ".join(result.reasons)
    tables = {}
    for title, stems in TABLES.items():
        names = [name for name in frame if name.startswith(stems) and "_error" not in name]
        if not names:
            continue
        if title == "First passage":
            if attrs["passage"] not in EVENTS:
                continue
            # Economies side by side share a row only if their tables have one title.
            title += f" ({_whose_passage(result)} {EVENTS[attrs['passage']]} binding)"
        tables[title] = _table(result, title, names, facts["State"])
    data = {str(name): values.values for name, values in dataset.variables.items()}
    return Summary(
        "Prices and risks by horizon",
        facts,
        tables,
        data | {name: attrs.get(name) for name in ("state", "margin", "passage")} | {"reasons": result.reasons},
    )


def finding(result: Horizons) -> str:
    dataset, sentences = dataset_of(result).sortby("years"), []
    if "bond_yield" in dataset:
        ends = [dataset.isel(years=k) for k in sorted({0, dataset.sizes["years"] - 1})]
        yields = [
            f"{percent(float(end['bond_yield']), error=float(end['bond_yield_error']))} at a horizon of "
            f"{float(end['years']):g} {'year' if end['years'] == 1 else 'years'}"
            for end in ends
        ]
        sentences.append(f"The real yield is {', and '.join(yields)}.")
    if "passage" in dataset.attrs:
        words = passage_in_words(result)
        sentences.append(f"{words[0].upper()}{words[1:]}.")
    return " ".join(sentences)


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return column in COMPARED


def figures(result: Horizons) -> Figures:
    from kargar_model.presentation.figures.horizons import horizons_figures

    return horizons_figures(dataset_of(result))
