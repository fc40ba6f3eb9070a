"""How a solution is shown."""

from contextlib import suppress
from typing import Any

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_solved
from kargar_model.presentation.facts import MOMENTS, SUPPORTED, percent
from kargar_model.presentation.margins import curves_of, where_it_binds
from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.results.digits import SMALLEST_ERROR
from kargar_model.results.labels import lower_first
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table


def _at_rest(solved: Solved) -> dict[str, Any] | None:
    try:
        return solved.read(solved.rest)
    except SolveError:
        return None


def _errors(solved: Solved) -> dict[str, float]:
    """Absolute. The estimate is relative to each quantity's largest size."""
    values = solved.read(np.array(np.meshgrid(*solved.axes(9))))
    sizes = {name: float(np.abs(1.0 * each[np.isfinite(each)]).max(initial=0)) for name, each in values.items()}
    return {name: solved.error_estimate * size for name, size in sizes.items()}


def _steady_state(solved: Solved, narrator: Narrator, there: dict[str, Any]) -> Table:
    errors, shown = _errors(solved), {name: there[name] for name in narrator.at_rest}
    return Table(
        shown,
        f"{narrator.steady_state_note} {narrator.quantities_note} {SUPPORTED}",
        {
            name: narrator.label(name) if name not in narrator.binding else solved.glossary.term(name).words
            for name in shown
        },
        errors=[[errors[name]] for name in shown],
        decimals=narrator.decimals,
        digits=narrator.digits,
        caption=narrator.at_rest_caption,
    )


def _rests_by_level(solved: Solved) -> list[dict[str, float]]:
    """At those values of the chain that have one."""
    ((name, values),), found = solved.chain.items(), []
    for value in values.tolist():
        with suppress(SolveError):
            found.append(dict(zip(solved.glossary.states, solved.rest_given({name: value}).tolist(), strict=True)))
    return found


def summarise(solution: Any) -> Summary:
    solved, narrator = as_solved(solution), narrator_of(solution)
    there, curves, glossary = _at_rest(solved), curves_of(solved), solved.glossary
    summary = narrator.solution_summary(solved)
    if there is not None:
        summary.data["steady_state"] = there
        summary.tables["At the steady state"] = _steady_state(solved, narrator, there)
        if solved.rest_warnings:
            summary.facts["Note"] = " ".join(solved.rest_warnings)
    if solved.chain and there is not None:
        summary.data["steady_states"] = rests = _rests_by_level(solved)
        places = (narrator.state_in_words(list(each.values()), ".6g", " at ") for each in rests)
        summary.facts["Steady states"] = "; ".join(places)
    if curves:
        margins = {name: where_it_binds(solved, name, there[f"binding_{name}"] if there else None) for name in curves}
        summary.facts.update({glossary.constraint(name): words for name, words in margins.items()})
        summary.data["margins"] = margins
        summary.data["free_boundary"] = {
            name: [dict(zip(glossary.states, curve, strict=True)) for curve in found] for name, found in curves.items()
        }
    return summary


def _long_run(solution: Any) -> Table:
    from kargar_model.results.reasons import missing_moments

    frame, narrator = solution.long_run(), narrator_of(solution)
    rows = list(narrator.in_the_long_run)
    part, errors = frame.loc[rows, list(MOMENTS)].copy(), frame.loc[rows, ["mean_error", "sd_error"]]
    part.loc[[name for name in rows if name in narrator.binding], "sd"] = np.nan
    words = {name: lower_first(narrator.glossary.term(name).words) for name in rows if name not in narrator.binding}
    about = "Moments of the stationary distribution, with no sampling error."
    notes = [about, narrator.quantities_note, narrator.long_run_note, SUPPORTED, *missing_moments(frame, words)]
    return Table(
        frame,
        " ".join(filter(None, notes)),
        narrator.labels(frame.index),
        MOMENTS,
        errors.to_numpy(),
        decimals=narrator.decimals,
        digits=narrator.digits,
        part=part,
    )


def _how_often(solved: Solved, name: str) -> str:
    """A constraint that binds at some state is not said never to, however rare that is."""
    chance, error, _ = solved.moments.measured.part((0, solved.glossary.names.index(f"binding_{name}")))
    if chance == 0 and not curves_of(solved).get(name, True):
        return "never binds"
    if not chance > max(error, SMALLEST_ERROR):
        return "binds for a share of the time that is too small to resolve"
    return f"binds {percent(chance, error=error)} of the time"


def finding(solution: Any) -> str:
    solved, narrator = as_solved(solution), narrator_of(solution)
    if (there := _at_rest(solved)) is None:
        return ""
    text = narrator.at_rest_in_words(there, _errors(solved))
    with suppress(SolveError):
        clauses = [
            f"{narrator.the_constraint(name)} {_how_often(solved, name)}" for name in solved.glossary.constraints
        ]
        if clauses:
            text += f" In the long run {', and '.join(clauses)}."
    return text.strip()


def report_tables(solution: Any) -> dict[str, Any]:
    tables = summarise(solution).tables
    with suppress(SolveError):
        tables["Long-run moments"] = _long_run(solution)
    return tables


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return column != "sd" or row in narrator.varying


def report_warnings(solution: Any) -> tuple[str, ...]:
    solved = as_solved(solution)
    try:
        return *solved.warnings, *(solved.moments.warnings if solved.problem.has_a_long_run else ())
    except SolveError as error:
        return *solved.warnings, str(error)


def figures(solution: Any) -> Figures:
    from kargar_model.presentation.figures.solution import solution_figures

    return solution_figures(solution)
