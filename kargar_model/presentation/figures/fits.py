"""Figures of a calibration."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.presentation.figures.looks import colour, current
from kargar_model.presentation.figures.style import axes_for, panels, shared_legend, wrapped
from kargar_model.presentation.labelling import target_labels
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.notation import in_figure
from kargar_model.results.labels import PERCENT
from kargar_model.results.result import Figures

MAX_ROWS = 20


def _name_rows(ax: Axes, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), [wrapped(name, 0.38 * current().width) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)


def plot_misses(data: xr.Dataset, ax: Axes | None) -> Axes:
    """A dot shows a target that is met, where a bar would have no length."""
    ax, labels = axes_for(ax), target_labels(data)
    shown = data.isel(target=np.sort(np.argsort(-np.abs(data["miss"].values))[:MAX_ROWS]))
    misses, rows = PERCENT * shown["miss"].values, np.arange(shown.sizes["target"])
    ax.axvline(0, color="0.4", lw=0.7)
    ax.barh(rows, misses, height=0.06, color=colour(0))
    ax.plot(misses, rows, "o", color=colour(0), ms=5)
    _name_rows(ax, [in_figure(labels[name].words.split(" (%")[0]) for name in shown["target"].values])
    reach = 1.15 * max(np.abs(misses).max(), 1)  # Rounding errors must not fill the axis.
    ax.set(xlabel="Model less target (% of target)", xlim=(-reach, reach))
    return ax


def _plot_parameters(data: xr.Dataset, ax: Axes) -> None:
    rows, span = np.arange(data.sizes["parameter"]), data["highest"] - data["lowest"]
    start, fitted = (PERCENT * (data[name] - data["lowest"]) / span for name in ("start", "fitted"))
    ax.hlines(rows, 0, PERCENT, color="0.8", lw=1, zorder=0)
    ax.plot(start, rows, "s", color=colour(1), mfc="none", ms=7, label="Starting value")
    ax.plot(fitted, rows, "o", color=colour(0), ms=5, label="Fitted value")
    _name_rows(ax, [in_figure(narrator_of(data).short_name(name)) for name in data["parameter"].values])
    ax.set_xlabel("Place between the bounds (%)")


def calibration_figures(data: xr.Dataset) -> Figures:
    def draw() -> Figure:
        rows = min(max(data.sizes.values()), MAX_ROWS)
        figure, (targets, parameters) = panels(2, 1, 1.1 + 0.3 * rows)
        plot_misses(data, targets).set_title("Targets")
        _plot_parameters(data, parameters)
        parameters.set_title("Free parameters")
        shared_legend(figure, parameters)
        return figure

    most = f" The {MAX_ROWS} largest misses are shown." if data.sizes["target"] > MAX_ROWS else ""
    return {"misses": (f"How far the fitted model is from each target, and where the parameters ended.{most}", draw)}
