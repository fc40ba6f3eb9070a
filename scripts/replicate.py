"""Reproduce the model results of Kargar's Internet Appendix, and set them beside the published ones.

    python scripts/replicate.py [--out replication] [--paths 20000]

Writes Figs. D.1 and D.3, equilibrium quantities with and without margins, and the table.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import kargar_model as km
from kargar_model.presentation.figures.states import slices
from kargar_model.presentation.figures.style import COLOURS, DASHES, axes_for, render, single
from kargar_model.presentation.reports import make_folder
from kargar_model.presentation.tables import table_files

X = np.linspace(0, 1, 401)
DELEVERAGING = 0.47
PUBLISHED = {
    "S.d. of the risk premium (1% for equity, over 5.5)": 0.01 / 5.5,
    "Share of its variance due to y": 0.2,
    "Highest ratio of dealer to bank leverage": 2.3,
    "Lowest ratio of dealer to bank leverage": 0.69,
    "Deleveraging: change in the risk premium": 0.55,
    "Deleveraging: change in volatility": 0.05,
}
CLOSE = 0.1
"""The published figures are round numbers; a computed one further than this share away is a miss."""


def leverage_ratio(solution: km.Solution) -> np.ndarray:
    values = solution.at(X, solution.steady_state.y)
    return np.asarray(values["leverage_A"] / values["leverage_B"])


def computed(solution: km.Solution, comparison: km.Comparison) -> list[float]:
    change, ratio = km.deleverage(solution, DELEVERAGING).to_pandas()["change"], leverage_ratio(solution)
    volatility = float(comparison["risk_premium_sd"].sel(model="heterogeneous").mean())
    share = comparison.shares.loc["variance", "share"]
    return [volatility, share, ratio.max(), ratio.min(), change["risk_premium"], change["volatility"]]


def figure_d1(solutions: dict[str, km.Solution], ax: Axes) -> None:
    for (name, solution), colour, dashes in zip(solutions.items(), COLOURS, DASHES, strict=False):
        axes_for(ax).plot(X, leverage_ratio(solution), dashes, color=colour, label=name)
    ax.hlines([2.3, 0.69], 0, 1, color="0.4", lw=0.7, ls=":", label="Published range")
    ax.set(xlabel="Intermediaries' wealth share $x$", ylabel="Dealer leverage over bank leverage", xlim=(0, 1))
    ax.legend(frameon=False, loc=(0.68, 0.1))


def main(out: Path, paths: int) -> pd.DataFrame:
    folder = make_folder(out)
    solutions = {name: km.solve(km.load_params(name)) for name in ("baseline", "tight_margin", "appendix_fit")}
    comparisons = {name: km.compare(solution, paths=paths) for name, solution in solutions.items()}
    margins = {"With margins": solutions["baseline"], "Without": km.solve(km.load_params("no_margin"))}
    figures = {
        "figure-d1": partial(single, partial(figure_d1, solutions)),
        "figure-d3": partial(single, lambda ax: comparisons["baseline"].plot(ax=ax)),
        "against-x": partial(slices, margins, "x"),
        "against-y": partial(slices, margins, "y"),
    }
    for name, draw in figures.items():
        for suffix, content in render(draw, ("pdf", "png")).items():
            (folder / f"{name}.{suffix}").write_bytes(content)

    table = pd.DataFrame({"published": PUBLISHED})
    for name, solution in solutions.items():
        table[name] = computed(solution, comparisons[name])
        table[f"{name} verdict"] = np.where((table[name] / table["published"] - 1).abs() <= CLOSE, "close", "MISS")
    for name, content in table_files(table, "Published against computed").items():
        (folder / name).write_bytes(content)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("replication"))
    parser.add_argument("--paths", type=int, default=20_000)
    print(main(**vars(parser.parse_args())).to_string(float_format="{:.3g}".format))
