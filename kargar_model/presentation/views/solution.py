"""How a solution is shown."""

from contextlib import suppress
from typing import Any

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.kargar.quantities import BINDING, DERIVED, HEADLINE, NAMES, VARIABLES
from kargar_model.presentation.margins import binding_side
from kargar_model.presentation.views.facts import MOMENTS, SUPPORTED, accuracy_fact, percent
from kargar_model.presentation.words import LEVERAGE, STEADY_STATE, labels_for
from kargar_model.results.digits import SMALLEST_ERROR, supported
from kargar_model.results.labels import lower_first
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table
from kargar_model.solving.solution import Solution, solved_of
from solvers.cutcell.layout import CutLayout

IN_THE_LONG_RUN = ["x", "y", *HEADLINE, *DERIVED, *BINDING]
CYCLICALITY = "Cyclicality is the change in a leverage, in percent, with a good shock of one annual standard deviation."


def _where_it_binds(solution: Solution, name: str, binds_at_rest: bool) -> str:
    curves = solved_of(solution).curves[name]
    if not curves:
        return "binds everywhere" if binds_at_rest else "never binds"
    ends = "; and ".join(" to ".join(f"({x:.4f}, {y:.4f})" for x, y in curve.T[[0, -1]]) for curve in curves[:3])
    where = binding_side(solution, name)
    side = f"binds {where} of the curve" if where else f"changes regime across the curve{'s' * (len(curves) > 1)}"
    return f"{side} from (x, y) = {ends}; {'binding' if binds_at_rest else 'slack'} at the steady state"


def _errors(solution: Solution) -> dict[str, float]:
    """Absolute. The estimate is relative to each quantity's largest size."""
    axis = np.linspace(0, 1, 9)
    values = solution.at(axis[:, None], axis)
    return {name: solution.error_estimate * float(np.abs(values[name]).max()) for name in HEADLINE}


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
    table = Table(
        {name: there[name] for name in HEADLINE},
        f"{STEADY_STATE} {LEVERAGE} {SUPPORTED}",
        labels_for(HEADLINE),
        errors=[[error] for error in _errors(solution).values()],
        decimals=3,
        caption="Prices and leverages at the steady state",
    )
    return Summary("Equilibrium", facts, {"At the steady state": table}, data)


def _long_run(solution: Solution) -> Table:
    from kargar_model.results.reasons import missing_moments

    frame = solution.long_run()
    part, errors = (
        frame.loc[IN_THE_LONG_RUN, list(MOMENTS)].copy(),
        frame.loc[IN_THE_LONG_RUN, ["mean_error", "sd_error"]],
    )
    part.loc[list(BINDING), "sd"] = np.nan
    missing = missing_moments(
        frame, {name: lower_first(VARIABLES[name][0]) for name in part.index if name not in BINDING}
    )
    note = f"Moments of the stationary distribution, with no sampling error. {LEVERAGE} {CYCLICALITY} {SUPPORTED}"
    return Table(
        frame, " ".join([note, *missing]), labels_for(NAMES), MOMENTS, errors.to_numpy(), decimals=3, part=part
    )


def _how_often(solution: Solution, name: str) -> str:
    """A margin that binds at some state is not said never to, however rare that is."""
    from kargar_model.analysis.long_run import moment_table

    solved = solved_of(solution)
    chance, error, _ = moment_table(solved).measured.part((0, NAMES.index(f"binding_{name}")))
    if chance == 0 and not solved.curves[name]:
        return "never binds"
    if not chance > max(error, SMALLEST_ERROR):
        return "binds for a share of the time that is too small to resolve"
    return f"binds {percent(chance, error=error)} of the time"


def finding(solution: Solution) -> str:
    there, errors = solution.at(*solution.steady_state), _errors(solution)
    premium, volatility = (percent(there[name], error=errors[name]) for name in ("risk_premium", "volatility"))
    dealers, banks = (supported(there[name], errors[name]) for name in ("leverage_A", "leverage_B"))
    text = (
        f"At the steady state the risk premium is {premium} a year, and returns have a volatility of {volatility}. "
        f"Dealers have a leverage of {dealers}, and banks of {banks}."
    )
    with suppress(SolveError):
        dealers, banks = (_how_often(solution, name) for name in "AB")
        text += f" In the long run the dealers' margin {dealers}, and the banks' {banks}."
    return text


def report_tables(solution: Solution) -> dict[str, Any]:
    tables = summarise(solution).tables
    with suppress(SolveError):
        tables["Long-run moments"] = _long_run(solution)
    return tables


def is_compared(table: str, row: Any, column: Any) -> bool:
    return column != "sd" or row in ("x", "risk_premium", "volatility", "leverage_A", "leverage_B")


def report_warnings(solution: Solution) -> tuple[str, ...]:
    try:
        return (*solution.warnings, *solved_of(solution).long_run_warnings)
    except SolveError as error:
        return (*solution.warnings, str(error))


def figures(solution: Solution) -> Figures:
    from kargar_model.presentation.figures.states import solution_figures

    return solution_figures(solution)
