"""The summary of a solution."""

import numpy as np
import pandas as pd

from kargar_model.results.summary import Summary
from kargar_model.solving.solution import Solution

HEADLINE = (
    "risk_premium",
    "volatility",
    "sharpe_ratio",
    "interest_rate",
    "dividend_yield",
    "leverage_A",
    "leverage_B",
    "leverage_C",
)


def accuracy_fact(error_estimate: float, tolerance: float) -> str:
    verdict = "within" if error_estimate <= tolerance else "ABOVE"
    return f"{error_estimate:.1e}, {verdict} the tolerance of {tolerance:g}"


def binding_side(solution: Solution, name: str) -> str | None:
    """Whether a margin binds "left" or "right" of its boundary, if that describes it."""
    if len(curves := solution._curves[name]) != 1:
        return None
    x, y = curves[0][:, curves[0].shape[1] // 2]
    left, right = solution.at([0.9 * x, x + 0.1 * (1 - x)], y)[f"binding_{name}"]
    return None if left == right else "left" if left else "right"


def _where_it_binds(solution: Solution, name: str, binds_at_rest: bool) -> str:
    curves = solution._curves[name]
    if not curves:
        return "binds everywhere" if binds_at_rest else "never binds"
    ends = "; and ".join(" to ".join(f"({x:.4f}, {y:.4f})" for x, y in curve.T[[0, -1]]) for curve in curves[:3])
    where = binding_side(solution, name)
    side = f"binds {where} of the curve" if where else f"changes regime across the curve{'s' * (len(curves) > 1)}"
    return f"{side} from (x, y) = {ends}; {'binding' if binds_at_rest else 'slack'} at the steady state"


def summarise(solution: Solution) -> Summary:
    rest, layout = solution.steady_state, solution._field.layout
    there, cyclicality = solution.at(*rest), solution.cyclicality(*rest)
    margins = {name: _where_it_binds(solution, name, there[f"binding_{name}"]) for name in "AB"}
    moves = [
        f"{who} {'flat' if abs(slope) < 1e-7 else 'procyclical' if slope > 0 else 'countercyclical'}"
        for who, slope in zip(("dealers", "banks"), cyclicality.values(), strict=False)
    ]
    patches = f"{len(layout.patches)} patch{'es' * (len(layout.patches) > 1)}"
    facts = {
        "Method": f"{solution.method}, {patches}, {len(solution._field.vector):,} unknowns",
        "Error estimate": accuracy_fact(solution.error_estimate, solution.params.tolerance),
        "Residual between nodes": f"{solution.residual:.1e}",
        "Steady state": f"x = {rest.x:.6f}, y = {rest.y:.6f}",
        "Dealers' margin": margins["A"],
        "Banks' margin": margins["B"],
        "Leverage at steady state": ", ".join(moves),
    }
    if solution._unstable_regime:
        facts["Note"] = "at some states an unstable portfolio regime clears the market too; the stable one is used"
    data = {
        "method": solution.method,
        "unknowns": len(solution._field.vector),
        "tolerance_met": solution.error_estimate <= solution.params.tolerance,
        "residual": solution.residual,
        "steady_state": rest._asdict() | there,
        "cyclicality": cyclicality,
        "margins": margins,
        "free_boundary": {
            name: [dict(zip("xy", np.asarray(curve), strict=True)) for curve in curves]
            for name, curves in solution._curves.items()
        },
    }
    table = pd.DataFrame({"value": {name: there[name] for name in HEADLINE}})
    return Summary("Equilibrium", facts, {"At the steady state": table}, data)
