"""How a solution is shown."""

from contextlib import suppress
from typing import Any

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.model.quantities import HEADLINE
from kargar_model.presentation.margins import binding_side
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary
from kargar_model.solving.solution import Solution, solved_of
from solvers.cut.layout import CutLayout


def _where_it_binds(solution: Solution, name: str, binds_at_rest: bool) -> str:
    curves = solved_of(solution).curves[name]
    if not curves:
        return "binds everywhere" if binds_at_rest else "never binds"
    ends = "; and ".join(" to ".join(f"({x:.4f}, {y:.4f})" for x, y in curve.T[[0, -1]]) for curve in curves[:3])
    where = binding_side(solution, name)
    side = f"binds {where} of the curve" if where else f"changes regime across the curve{'s' * (len(curves) > 1)}"
    return f"{side} from (x, y) = {ends}; {'binding' if binds_at_rest else 'slack'} at the steady state"


def summarise(solution: Solution) -> Summary:
    solved, rest = solved_of(solution), solution.steady_state
    layout = solved.field.layout
    there, cyclicality = solution.at(*rest), solution.cyclicality(*rest)
    margins = {name: _where_it_binds(solution, name, there[f"binding_{name}"]) for name in "AB"}
    moves = [
        f"{who} {'flat' if abs(slope) < 1e-7 else 'procyclical' if slope > 0 else 'countercyclical'}"
        for who, slope in zip(("dealers", "banks"), cyclicality.values(), strict=False)
    ]
    count = len(layout.frames if isinstance(layout, CutLayout) else layout.patches)
    patches = "1 patch" if count == 1 else f"{count} patches"
    facts = {
        "Method": f"{solution.method}, {patches}, {len(solved.field.vector):,} unknowns",
        "Error estimate": accuracy_fact(solution.error_estimate, solution.params.tolerance),
        "Residual between nodes": f"{solution.residual:.1e}",
        "Steady state": f"x = {rest.x:.6f}, y = {rest.y:.6f}",
        "Dealers' margin": margins["A"],
        "Banks' margin": margins["B"],
        "Leverage at steady state": ", ".join(moves),
    }
    if solved.unstable_regime:
        facts["Note"] = "at some states an unstable portfolio regime clears the market too; the stable one is used"
    data = {
        "method": solution.method,
        "unknowns": len(solved.field.vector),
        "tolerance_met": solution.error_estimate <= solution.params.tolerance,
        "residual": solution.residual,
        "steady_state": rest._asdict() | there,
        "cyclicality": cyclicality,
        "margins": margins,
        "free_boundary": {
            name: [dict(zip("xy", np.asarray(curve), strict=True)) for curve in curves]
            for name, curves in solved.curves.items()
        },
    }
    table = {name: there[name] for name in HEADLINE}
    return Summary("Equilibrium", facts, {"At the steady state": table}, data)


def report_tables(solution: Solution) -> dict[str, Any]:
    tables = summarise(solution).tables
    with suppress(SolveError):
        tables["Long-run moments"] = solution.long_run()
    return tables


def report_warnings(solution: Solution) -> tuple[str, ...]:
    try:
        return (*solution.warnings, *solved_of(solution).long_run_warnings)
    except SolveError as error:
        return (*solution.warnings, str(error))


def figures(solution: Solution) -> Figures:
    from kargar_model.presentation.figures.states import solution_figures

    return solution_figures(solution)
