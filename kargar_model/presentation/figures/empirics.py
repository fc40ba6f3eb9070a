"""The estimators' figures. Each draws on an empty Figure, and matplotlib is imported only then."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators.wording import SERIES, statistic_in_words
from kargar_model.presentation.notation import in_figure
from kargar_model.readers.series import UNITS
from kargar_model.results.labels import in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEW = 3
"""So few points would make no visible line."""


def _text(name: object) -> str:
    """A user's name, safe from being read as mathematics or hidden from a legend."""
    return in_figure(SERIES.get(str(name)) or in_words(name))


def _axes(figure: "Figure", rows: int = 1, columns: int = 1, **options: Any) -> Any:
    from kargar_model.presentation.figures.looks import colour, dashes
    from kargar_model.presentation.figures.style import axes_for

    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in grid.flat:
        axes_for(ax).set_prop_cycle(color=list(map(colour, range(6))), linestyle=list(map(dashes, range(6))))
    return grid


def _legend(figure: "Figure", ax: Any) -> None:
    from kargar_model.presentation.figures.style import shared_legend

    shared_legend(figure, ax)


def _years(index: pd.Index) -> np.ndarray:
    if not isinstance(index, pd.PeriodIndex):
        return np.asarray(index)
    days = index.asfreq("D", "start")
    return np.asarray(days.year + (days.day_of_year - 1) / 366)


def time_series(frame: pd.DataFrame, label: str, figure: "Figure") -> None:
    ax = _axes(figure)[0, 0]
    for name, values in frame.items():
        ax.plot(_years(frame.index), values, lw=1.1, marker="o" if values.count() < FEW else "", label=_text(name))
    ax.set(xlabel="Year" if isinstance(frame.index, pd.PeriodIndex) else "Period", ylabel=_text(label))
    if len(frame) == 1:
        ax.set_xlim(_years(frame.index)[0] + np.array([-1, 1]))
    if frame.shape[1] > 1:
        _legend(figure, ax)


def each_series(frame: pd.DataFrame, figure: "Figure") -> None:
    """The first nine columns, each on its own scale."""
    shown = frame.iloc[:, :9]
    columns = int(np.ceil(np.sqrt(shown.shape[1])))
    axes = list(_axes(figure, -(-shown.shape[1] // columns), columns).flat)
    for ax, (name, values) in zip(axes, shown.items(), strict=False):
        ax.plot(_years(frame.index), values, lw=0.9, marker="o" if values.count() < FEW else "")
        ax.set_title(_text(name))
    for ax in axes[shown.shape[1] :]:
        ax.remove()
    figure.supxlabel("Year", fontsize="medium")


def pricing(means: pd.Series, fitted: pd.Series, figure: "Figure") -> None:
    ax = _axes(figure)[0, 0]
    ends = [min(means.min(), fitted.min()), max(means.max(), fitted.max())]
    ax.plot(ends, ends, color="0.5", lw=0.7)
    ax.plot(fitted, means, "o", ls="", ms=4)
    ax.set(xlabel="Fitted mean excess return per period", ylabel="Realised mean excess return per period")


def sorts(table: pd.DataFrame, figure: "Figure") -> None:
    from kargar_model.presentation.figures.looks import colour

    ax = _axes(figure)[0, 0]
    ax.bar(
        list(map(_text, table.index)), table["mean"], yerr=1.96 * table["mean_se"], color=(colour(0), 0.5), capsize=3
    )
    ax.axhline(0, color="0.3", lw=0.7)
    ax.set(xlabel="Group, from the lowest beta", ylabel="Mean excess return a year, with 95% interval")


def _band(ax: Any, middle: pd.Series, bands: list[pd.Series]) -> None:
    ax.axhline(0, color="0.3", lw=0.6)
    ax.locator_params("x", integer=True)
    (line,) = ax.plot(middle.index, middle)
    if bands:
        ax.fill_between(middle.index, *bands, color=line.get_color(), alpha=0.2, lw=0)


def _after(frequency: str) -> str:
    return f"{UNITS[frequency].capitalize()} after the shock"


def responses(middle: pd.DataFrame, bands: list[pd.DataFrame], frequency: str, figure: "Figure") -> None:
    shocks, variables = middle.columns.unique(0), middle.columns.unique(1)
    grid = _axes(figure, len(variables), len(shocks), sharex=True, sharey="row")
    for (row, column), ax in np.ndenumerate(grid):
        key = shocks[column], variables[row]
        _band(ax, middle[key], [band[key] for band in bands])
        ax.set(title="" if row else f"{_text(key[0])} shock", ylabel="" if column else _text(key[1]))
    figure.supxlabel(f"{_after(frequency)}, of one standard deviation", fontsize="medium")


def cumulated(response: pd.DataFrame, label: str, frequency: str, figure: "Figure") -> None:
    ax = _axes(figure)[0, 0]
    _band(ax, response["mean"], [response["low"], response["high"]])
    ax.set(xlabel=_after(frequency), ylabel=_text(label))


def against_data(table: pd.DataFrame, figure: "Figure") -> None:
    kinds = {"s.d.": "Standard deviation of the cycle (%)", "corr": "Correlation", "slope": "Slope"}
    groups = [table[table.index.str.contains(kind, regex=False)] for kind in kinds]
    grid = _axes(figure, len(groups), height_ratios=[len(group) + 0.5 for group in groups])
    for ax, group, label in zip(grid.flat, groups, kinds.values(), strict=True):
        rows = np.arange(len(group))
        (dots,) = ax.plot(group["median"], rows, "o", ls="", ms=4, label="Model: median, and 5% to 95%")
        ax.hlines(rows, group["5%"], group["95%"], color=dots.get_color())
        ax.plot(group["data"], rows, "D", ls="", ms=4, label="Data" if table["data"].notna().any() else None)
        names = [name.replace("s.d. of ", "").removesuffix(" (%)").replace("slope of ", "") for name in group.index]
        names = [statistic_in_words(name).replace("correlation of ", "") for name in names]
        ax.set(yticks=rows, yticklabels=names, xlabel=label, ylim=(len(group) - 0.4, -0.6))
    _legend(figure, ax)
