"""The replication of the Internet Appendix, as a report."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kargar_model.models.kargar.quantities import attributes
from kargar_model.presentation.economies import about_model, parameter_table
from kargar_model.presentation.facts import accuracy_fact, sample_in_words
from kargar_model.presentation.figures.looks import colour, dashes
from kargar_model.presentation.figures.states import slices
from kargar_model.presentation.figures.style import axes_for, display, single
from kargar_model.presentation.narrators.kargar import SOURCE
from kargar_model.presentation.papers import PARAMETERS, Paper
from kargar_model.presentation.reports import paper_files
from kargar_model.presentation.words import listed
from kargar_model.results.digits import error_for_sampling
from kargar_model.results.labels import PERCENT, Label, in_words
from kargar_model.results.result import Figures, Result
from kargar_model.results.table import Table
from kargar_model.studies.replication import CLOSE, DELEVERAGING, PUBLISHED, Replication, X, leverage_ratio

TITLE = "Published against computed"
UNITS = (" (% a year)", " (%)", "", "", " (%)", " (%)")
DECIMALS = (3, 1, 2, 2, 1, 1)
WORDS = {"Share of its variance due to y": "Share of its variance due to heterogeneity"}
"""The CSV's name would suggest the measure with y held, and this is the pooled one."""
SIMULATED = 2
"""The first rows come from paths."""


def published_table(found: Replication) -> Table:
    names, frame, p = list(found.solutions), found.table, found.comparison.params
    verdicts = {name: (frame[f"{name} verdict"] == "close").astype(object) for name in names}
    part = pd.concat({"figure": frame[["published", *names]].astype(object), "verdict": pd.DataFrame(verdicts)})
    part.loc["verdict", "published"] = ""
    rows = {}
    for row, unit, decimals in zip(PUBLISHED, UNITS, DECIMALS, strict=True):
        words = WORDS.get(row, row)
        rows["figure", row] = Label(words + unit, PERCENT if unit else 1, decimals=decimals)
        rows["verdict", row] = Label(words, group=f"Within {CLOSE:.0%} of the published figure")
    errors = np.zeros(part.shape)
    errors[: len(frame), 1:] = found.errors
    errors[:SIMULATED] = error_for_sampling(errors[:SIMULATED])
    part.loc[("figure", frame.index[0]), "published"] = round(frame["published"].iloc[0], 5)
    note = (
        "The appendix reports a standard deviation of 1% for the premium on equity, and that this is 5 to 6 times "
        "the endowment claim's; the first row divides it by 5.5. The first two rows are from "
        f"{sample_in_words(p.paths, p.quarters)}. A negative share means that the premium varies more with one pooled "
        "intermediary. The ratios are over x, with y at its steady state. The appendix does not give the size of its "
        f"deleveraging; here gamma_A rises until dealer leverage falls by {DELEVERAGING:.0%}."
    )
    columns = {"published": Label("Published", style="exact")}
    return Table(frame, note, rows, columns, errors, stub=[""], part=part)


def _leverage_ratios(found: Replication, ax: Axes) -> None:
    for k, (name, solution) in enumerate(found.solutions.items()):
        axes_for(ax).plot(X, leverage_ratio(solution), color=colour(k), ls=dashes(k), label=in_words(name))
    highest, lowest = (value for name, value in PUBLISHED.items() if "ratio" in name)
    ax.axhspan(lowest, highest, color="0.93", lw=0, zorder=0, label="Published range")
    ax.set(xlabel=display(attributes("x"))[1], ylabel="Dealer leverage over bank leverage", xlim=(0, 1))


def _figures(found: Replication) -> Figures:
    margins = {"With margins": found.solutions["baseline"], "Without margins": found.without_margins}
    return {
        "figure-d1": (
            "The appendix's Figure D.1: dealer over bank leverage against x, with y at each economy's steady state.",
            partial(single, partial(_leverage_ratios, found)),
        ),
        "figure-d3": (
            "The appendix's Figure D.3: the risk premium's standard deviation along a path, at the baseline.",
            partial(single, lambda ax: found.comparison.plot(ax=ax)),
        ),
        "against-x": ("The baseline with and without margins, against x.", partial(slices, margins, "x")),
        "against-y": ("The baseline with and without margins, against y.", partial(slices, margins, "y")),
    }


def replication_paper(found: Replication) -> Paper:
    economies: dict[str, Result] = {in_words(name): each for name, each in found.solutions.items()}
    counts = [
        f"{(found.table[f'{name} verdict'] == 'close').sum()} for the {name.replace('_', ' ')} preset"
        for name in found.solutions
    ]
    return Paper(
        "The Internet Appendix's results, against ours",
        [about_model(found.comparison), "Four presets are set beside the figures that the appendix reports."],
        {"": f"Of {len(PUBLISHED)} published figures, the number matched to {CLOSE:.0%} is {listed(counts)}."},
        {TITLE: published_table(found), PARAMETERS: parameter_table(economies)},
        _figures(found),
        {
            "": {
                f"Error, {name.lower()}": accuracy_fact(each.error_estimate, each.params.tolerance)
                for name, each in economies.items()
            }
        },
        {name: each.params.to_toml() for name, each in economies.items()},
        found.warnings,
        SOURCE,
        "",
    )


def replication_files(found: Replication, folder: Path) -> dict[Path, bytes]:
    return paper_files(replication_paper(found), folder / "replication.html", folder, prefix="")
