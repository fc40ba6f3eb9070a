"""Figures of simulations: distributions over paths, and whole paths."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kargar_model.presentation.figures.looks import colour, dashes
from kargar_model.presentation.figures.style import (
    ROUND_STEPS,
    axes_for,
    check_choice,
    display,
    panels,
    shade_binding,
    shared_legend,
    single,
    titled,
    without_noise,
)
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.narrators.base import PANELS
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import shocks_in
from kargar_model.results.labels import upper_first
from kargar_model.results.result import Figures

SHORT_PATH = 12
"""In quarters. Such a path has too few whole years to mark its axis with."""


def _by_model(data: xr.Dataset) -> dict[str, xr.Dataset]:
    if "model" not in data.dims:
        return {"": data}
    return {f"{model.capitalize()} intermediaries": data.sel(model=model) for model in data["model"].values}


def plot_statistic(data: xr.Dataset, statistic: str, ax: Axes | None) -> Axes:
    check_choice(statistic, [name for name, values in data.data_vars.items() if "path" in values.dims])
    ax = axes_for(ax)
    scale, label = display(data[statistic].attrs)
    values = scale * data[statistic].values
    known = values[np.isfinite(values)]
    low, high = without_noise(known.min(), known.max()) if known.size else (0.0, 1.0)
    edges = np.linspace(low, high if high - low > 1e-12 else low + 1, int(np.clip(np.sqrt(data.sizes["path"]), 5, 70)))
    for k, (name, model) in enumerate(_by_model(data).items()):
        heights = np.histogram(scale * model[statistic].values, edges)[0] * 100 / data.sizes["path"]
        ax.stairs(heights, edges, fill=True, color=colour(k), alpha=0.25, lw=0)
        ax.stairs(heights, edges, color=colour(k), ls=dashes(k), lw=1.2, label=name or None)
    ax.set(xlabel=label, ylabel="Share of paths (%)")
    if "model" in data.dims:
        ax.set_ylim(top=1.2 * ax.get_ylim()[1])
        ax.legend(frameon=False, loc="upper right")
    return ax


def simulation_figures(data: xr.Dataset) -> Figures:
    narrator = narrator_of(data)
    glossary, main = narrator.glossary, narrator.main

    def others() -> Figure:
        names = narrator.path_means
        figure, axes = panels(len(names), 2)
        for ax, name in zip(axes, names, strict=True):
            is_binding, means = name in narrator.binding, data[[f"{name}_mean"]]
            attrs = narrator.attributes(name) | ({"shown_as": "% of time"} if is_binding else {})
            plot_statistic(
                means.assign({f"{name}_mean": means[f"{name}_mean"].assign_attrs(attrs)}), f"{name}_mean", ax
            )
            ax.set(title=in_figure(glossary.term(name).words))
            unit = display(attrs, short=True)[1]
            ax.set_xlabel("Mean along a path" + (f" ({unit})" if unit else ""))
        shared_legend(figure, axes[0])
        return figure

    def first_path() -> Figure:
        names = [name for name in narrator.keys_in(data, narrator.along_a_path) if "kept_path" in data[name].dims]
        paths = _by_model(data.isel(kept_path=0, quarter=slice(4000)))
        whose, shaded = next(iter(paths.items()))
        figure, axes = panels(len(names), 2)
        for ax, name in zip(axes, names, strict=True):
            scale = display(data[name].attrs)[0]
            for k, (model, values) in enumerate(paths.items()):
                axes_for(ax).plot(
                    values["quarter"] / 4,
                    scale * values[name],
                    ls=dashes(k),
                    color=colour(k),
                    lw=0.7,
                    label=model or None,
                )
            if all(each in shaded for each in narrator.binding):
                shade_binding(ax, shaded["quarter"] / 4, shaded, f" ({whose.lower()})" if whose else "", glossary)
            ax.set(xlabel="Years", xmargin=0)
            titled(ax, data[name].attrs)
        shared_legend(figure, axes[0])
        return figure

    figures: Figures = {
        f"{main.replace('_', '-')}-volatility": (
            f"The standard deviation of {narrator.the(main)} along a path: its distribution over paths.",
            lambda: single(lambda ax: plot_statistic(data, f"{main}_sd", ax)),
        ),
        "path-means": ("Means along a path: their distributions over paths.", others),
    }
    if "kept_path" in data.dims:
        figures["first-path"] = ("The first path, for up to 1,000 years.", first_path)
    return figures


def plot_path(data: xr.Dataset, quantity: str | None, ax: Axes | None) -> Axes:
    narrator = narrator_of(data)
    quantity = quantity or narrator.key_in(data, narrator.main)
    check_choice(quantity, data.data_vars)
    ax, time = axes_for(ax), data["quarter"].values
    if "date" in data.coords:
        year, quarter = map(int, data["date"].values[0].split("Q"))
        time = year + (time + quarter - 1) / 4
    scale, label = display(data[quantity].attrs)
    if quantity in shocks_in(data):
        ax.stairs(data[quantity][:-1], time, fill=True, color=colour(0))
    else:
        ax.plot(time, scale * data[quantity], color=colour(0))
    shade_binding(ax, time, data, glossary=narrator.glossary)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=ROUND_STEPS))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set(xlabel="Year" if "date" in data.coords else "Quarters", ylabel=label, xlim=time[[0, -1]])
    if "date" in data.coords and len(time) <= SHORT_PATH:
        every = -(-len(time) // 3)
        ax.set_xticks(time[::every], data["date"].values[::every])
        ax.set_xticks(time, minor=True)
        ax.set_xlabel("Quarter")
    return ax


def path_figures(data: xr.Dataset) -> Figures:
    def draw() -> Figure:
        narrator, shocks = narrator_of(data), shocks_in(data)
        followed = [name for name in narrator.keys_in(data, narrator.followed) if name not in narrator.binding]
        states = [name for name in followed if name in narrator.glossary.states]
        names = list(dict.fromkeys([*shocks, *(name for name in followed if name not in states), *states]))
        names = names[: max(PANELS, len(shocks) + 2)]
        figure, axes = panels(len(names), 2 if len(names) == 4 else 3, 2.1)
        for ax, name in zip(axes, names, strict=True):
            of_a_shock = {"long_name": f"{upper_first(name.replace('_', ' ').strip())} (s.d.)"}
            titled(plot_path(data, name, ax), of_a_shock if name in shocks else data[name].attrs)
        shared_legend(figure, axes[0])
        return figure

    return {"path": ("The given shocks, and the economy at the start of each quarter.", draw)}
