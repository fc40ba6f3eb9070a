"""The impulse responses of the two models."""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.presentation.figures.looks import colour, dashes
from kargar_model.presentation.figures.style import axes_for, check_choice, panels, shared_legend
from kargar_model.related.words import ECONOMIES, POLICIES
from kargar_model.results.result import Figures

QUARTERS = 20


def _lines(ax: Axes | None, paths: dict[str, xr.DataArray], unit: str) -> Axes:
    ax = axes_for(ax)
    for k, (label, path) in enumerate(paths.items()):
        if path.notnull().all():
            ax.plot(path["quarter"], path, ls=dashes(k), color=colour(k), label=label)
    ax.axhline(0, color="0.4", lw=0.7)
    ax.locator_params("x", integer=True, steps=[1, 2, 5, 10])
    ax.set(xlabel="Quarters", ylabel=unit, xmargin=0)
    ax.legend(frameon=False)
    return ax


def plot_bank_response(data: xr.Dataset, variable: str, shock: str, ax: Axes | None) -> Axes:
    check_choice(variable, data["variable"].values)
    check_choice(shock, data["shock"].values)
    chosen = data["response"].sel(variable=variable, shock=shock)
    economies = [name for name in data["economy"].values if name != "frictionless" or shock == "productivity"]
    ax = _lines(ax, {ECONOMIES[name]: chosen.sel(economy=name) for name in economies}, "% from the steady state")
    ax.set_title(variable.capitalize())
    return ax


def bank_figures(data: xr.Dataset) -> Figures:
    def draw(shock: str) -> Figure:
        names = ("output", "consumption", "investment", "assets", "leverage", "equity")
        figure, axes = panels(len(names), 3, 2.1)
        for ax, name in zip(axes, names, strict=True):
            plot_bank_response(data, name, shock, ax)
        shared_legend(figure, axes[0])
        return figure

    shocks = [shock for shock in data["shock"].values if data["impact"].sel(shock=shock).any()]
    return {
        shock: (f"Responses to a rise in {shock} of one standard deviation.", partial(draw, shock)) for shock in shocks
    }


def plot_policy_response(data: xr.Dataset, policy: str, variable: str, ax: Axes | None) -> Axes:
    check_choice(policy, POLICIES)
    check_choice(variable, [name for name, values in data.data_vars.items() if "policy" in values.dims])
    chosen = data[variable].sel(policy=policy, quarter=slice(QUARTERS))
    paths = {f"{name.capitalize()} supply": chosen.sel(supply=name) for name in ("given", "inelastic", "elastic")}
    ax = _lines(ax, paths, "%" if variable.startswith("capital") else "% of a quarter's output")
    ax.set_title(f"{POLICIES[policy]}: {chosen.attrs['long_name'].lower()}")
    return ax


def policy_figures(data: xr.Dataset) -> Figures:
    def by_policy(parts: bool) -> Figure:
        figure, axes = panels(len(POLICIES), 2)
        for ax, (policy, words) in zip(axes, POLICIES.items(), strict=True):
            if parts:
                chosen = data.sel(supply="given", policy=policy, quarter=slice(QUARTERS))
                paths = {
                    chosen[name].attrs["long_name"]: chosen[name] for name in ("output", "goods", "asset", "feedback")
                }
                _lines(ax, paths, "% of a quarter's output")
            else:
                plot_policy_response(data, policy, "output", ax)
            ax.set_title(words)
        shared_legend(figure, axes[0])
        return figure

    return {
        "output": ("The response of output to each policy, by the supply of liquidity.", partial(by_policy, False)),
        "decomposition": (
            "Output under the given supply: the direct effects through each market, and the feedback from income.",
            partial(by_policy, True),
        ),
    }
