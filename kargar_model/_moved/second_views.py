"""The words, lists and figures that 0.2.0 had for one kind of model. Each name comes from the shared code."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kargar_model.interface.glossary import own_name
from kargar_model.models.given import as_solved
from kargar_model.presentation import margins, words
from kargar_model.presentation.figures import paths, states, together
from kargar_model.presentation.figures.solution import solution_figures
from kargar_model.presentation.narrators import KARGAR, Narrator
from kargar_model.presentation.narrators.kargar import RANGED
from kargar_model.presentation.views import sweep
from kargar_model.results.labels import Label
from kargar_model.results.result import Figures

CHANCES_IN_WORDS = margins.chances_in_words(KARGAR.glossary)
COMPARED = KARGAR.compared
LEADING = list(KARGAR.differentiated)
IN_THE_LONG_RUN = list(KARGAR.in_the_long_run)
SUMMARY_NEEDS = RANGED + sweep.DOUBTS
OWN_DIGITS = Narrator.digits
UNITS = "Quantities are in the model's own units."
BOUNDARY_WIDTHS = dict(zip("AB", together.WIDTHS, strict=True))
FINE = np.linspace(0, 1, states.SLICE_POINTS)
DRAWN, FOLLOWED = KARGAR.drawn, ["shock", *KARGAR.followed]


def quantity(name: str, statistic: str = "") -> Label:
    return KARGAR.label(name, statistic)


def own_statistic(name: str) -> str:
    base, _, statistic = name.rpartition("_")
    return (
        f"{own_name(base)}, {words.STATISTICS[statistic]}" if base and statistic in words.STATISTICS else own_name(name)
    )


def _held(x: float | None, y: float | None) -> dict[str, float]:
    return {name: value for name, value in (("x", x), ("y", y)) if value is not None}


def draw_slice(ax: Axes, solution: Any, quantity: str, x: Any, y: Any, shade: bool = True, **line: Any) -> None:
    states.draw_along(ax, as_solved(solution), quantity, _held(x, y), shade, **line)


def plot_quantity(solution: Any, quantity: str, x: Any, y: Any, ax: Axes | None, line: dict[str, Any]) -> Axes:
    return states.plot_solution(as_solved(solution), quantity, _held(x, y), ax, line)


def plot_model(solution: Any, quantity: str, ax: Axes | None, options: dict[str, Any]) -> Any:
    return solution.plot(quantity, ax=ax, **options)


def model_figures(solution: Any) -> Figures:
    return solution_figures(solution)


def model_simulation_figures(data: Any) -> Figures:
    return paths.simulation_figures(data)
