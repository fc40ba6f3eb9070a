"""How the solution of a user's model is shown."""

from contextlib import suppress
from typing import Any

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.views.facts import MOMENTS, SUPPORTED, accuracy_fact
from kargar_model.presentation.words import OWN_DIGITS, own_name
from kargar_model.results.reasons import missing_moments
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table
from kargar_model.solving.model_solution import ModelSolution, facts_of, long_run_warnings

UNITS = "Quantities are in the model's own units."


def _steady_state(solution: ModelSolution, values: dict[str, Any]) -> Table:
    axes = np.meshgrid(*(np.linspace(low, high, 9) for low, high in solution.region.values()))
    sizes = {name: np.abs(1.0 * each[np.isfinite(each)]).max(initial=0) for name, each in solution.at(*axes).items()}
    return Table(
        values,
        f"The steady state is where no state has a drift. {UNITS} {SUPPORTED}",
        {name: own_name(name) for name in values},
        errors=[[solution.error_estimate * sizes[name]] for name in values],
        digits=OWN_DIGITS,
    )


def _long_run(solution: ModelSolution) -> Table:
    frame = solution.long_run()
    labels = {name: own_name(name) for name in frame.index}
    about = "Moments of the stationary distribution, with no sampling error."
    return Table(
        frame,
        " ".join([about, UNITS, SUPPORTED, *missing_moments(frame, labels)]),
        labels,
        MOMENTS,
        frame[["mean_error", "sd_error"]].to_numpy(),
        digits=OWN_DIGITS,
        part=frame[list(MOMENTS)],
    )


def summarise(solution: ModelSolution) -> Summary:
    stored, tolerance = facts_of(solution), tolerance_of(solution.params)
    covered = (f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in solution.region.items())
    facts = {
        "Unknowns": f"{', '.join(stored['unknowns'])}; {stored['coefficients']:,} coefficients",
        "Error estimate": accuracy_fact(solution.error_estimate, tolerance),
        "Estimate covers": ", ".join(covered),
    }
    data: dict[str, Any] = {
        "model": stored["identity"]["model"],
        "tolerance_met": solution.error_estimate <= tolerance,
        "cut_error": solution.cut_error,
        "region": solution.region,
        "edges": solution.edges,
    }
    tables = {}
    if "Cut" in stored["ends"]:
        facts["Effect of the cuts"] = f"{solution.cut_error:.1e}"
    if "Free" in stored["ends"]:
        ((name, ends),) = solution.edges.items()
        facts["Free edge"] = f"{name} = {ends[stored['ends'].index('Free')]:.9g}"
    with suppress(SolveError):
        data["steady_state"] = solution.at(**solution.steady_state)
        tables["At the steady state"] = _steady_state(solution, data["steady_state"])
    return Summary(f"Solution of {data['model']}", facts, tables, data)


def report_tables(solution: ModelSolution) -> dict[str, Any]:
    tables = summarise(solution).tables
    with suppress(SolveError):
        tables["Long-run moments"] = _long_run(solution)
    return tables


def report_warnings(solution: ModelSolution) -> tuple[str, ...]:
    return *solution.warnings, *long_run_warnings(solution)


def figures(solution: ModelSolution) -> Figures:
    from kargar_model.presentation.figures.models import model_figures

    return model_figures(solution)
