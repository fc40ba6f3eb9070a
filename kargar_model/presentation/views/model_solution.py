"""How the solution of a user's model is shown."""

from contextlib import suppress
from typing import Any

from kargar_model.custom.solution import ModelSolution, facts_of, long_run_warnings
from kargar_model.errors import SolveError
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary


def summarise(solution: ModelSolution) -> Summary:
    stored, tolerance = facts_of(solution), solution.params.tolerance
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
        tables["At the steady state"] = data["steady_state"] = solution.at(**solution.steady_state)
    return Summary(f"Solution of {data['model']}", facts, tables, data)


def report_tables(solution: ModelSolution) -> dict[str, Any]:
    tables = summarise(solution).tables
    with suppress(SolveError):
        tables["Long-run moments"] = solution.long_run()
    return tables


def report_warnings(solution: ModelSolution) -> tuple[str, ...]:
    return *solution.warnings, *long_run_warnings(solution)


def figures(solution: ModelSolution) -> Figures:
    from kargar_model.presentation.figures.models import model_figures

    return model_figures(solution)
