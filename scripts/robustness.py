"""Solve seeded random economies, and check each error estimate against a much finer solution.

python scripts/robustness.py [--box usual|wide] [--limits KIND] [--draws 200] [--seed 0] [--method fitted|global]
    [--tolerance 1e-5] [--unchecked]
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

import kargar_model as km
from kargar_model.models.kargar.diagnosis import one_type_yields
from kargar_model.models.kargar.economy import economy_of
from kargar_model.models.kargar.quantities import MEASURED
from kargar_model.solving.solution import solved_of
from solvers.adaptive.outcome import compare
from solvers.adaptive.problem import Problem
from solvers.backends.backend import quiet_numerics
from solvers.bases import chebyshev
from solvers.cutcell.field import CutField
from solvers.cutcell.layers import with_layers
from solvers.cutcell.pieces import cut, halved
from solvers.cutcell.space import Space
from solvers.cutcell.system import own_weights_at, solve_on
from solvers.cutcell.tracing import trace
from solvers.patches.refine import finer

RANGES = {  # In the usual box, and in the wide one.
    "gamma_A": [(1.2, 4), (1, 4)],
    "gamma_B / gamma_A": [(1.2, 3), (1, 4)],
    "gamma_C / gamma_B": [(1.2, 3.5), (1, 4)],
    "each psi": [(0.5, 2), (0.2, 2.5)],
    "rho": [(0.001, 0.03), (0, 0.03)],
    "kappa": [(0.01, 0.04), (0.002, 0.05)],
    "mu_D": [(0.01, 0.025), (0.01, 0.03)],
    "sigma_D": [(0.02, 0.06), (0.02, 0.1)],
    "each share": [(0.02, 0.15), (0.005, 0.1)],
    "1 / (alpha_A sigma_D)": [(1.5, 6), (1.2, 8)],
}
BOXES = dict(zip(("usual", "wide"), zip(*RANGES.values(), strict=True), strict=True))


def draw(box: str, count: int, seed: int = 0) -> list[km.Params]:
    """Uniform draws, without those in which some type's own economy has no finite price."""
    rng = np.random.default_rng(seed)
    gamma, to_B, to_C, psi, rho, kappa, mu, sigma, share, leverage = BOXES[box]
    draws: list[km.Params] = []
    while len(draws) < count:
        gammas = np.cumprod([rng.uniform(*limits) for limits in (gamma, to_B, to_C)])
        sigma_D = rng.uniform(*sigma)
        params = km.Params(
            **{f"gamma_{name}": value for name, value in zip("ABC", gammas, strict=True)},
            **{f"psi_{name}": rng.uniform(*psi) for name in "ABC"},
            rho=rng.uniform(*rho),
            mu_D=rng.uniform(*mu),
            sigma_D=sigma_D,
            kappa=np.exp(rng.uniform(*np.log(kappa))) if box == "wide" else rng.uniform(*kappa),
            **{f"share_{name}": rng.uniform(*share) for name in "AB"},
            alpha_A=1 / (sigma_D * rng.uniform(*leverage)),
            alpha_B=0,
        )
        if min(one_type_yields(economy_of(params))) > 0:
            draws.append(params)
    return draws


def _rule(params: km.Params, leverage: float) -> float:
    return 1 / (params.sigma_D * leverage)


LIMITS: dict[str, Callable[[km.Params, float, float], dict[str, object]]] = {
    "rule-on-A": lambda p, first, second: {"alpha_A": _rule(p, first)},
    "same-rule": lambda p, first, second: {"alpha_A": _rule(p, first), "alpha_B": _rule(p, first)},
    "two-rules": lambda p, first, second: {"alpha_A": _rule(p, first), "alpha_B": _rule(p, second)},
    "cap-on-A": lambda p, first, second: {"alpha_A": 0, "max_leverage_A": first},
    "two-caps": lambda p, first, second: {"alpha_A": 0, "max_leverage_A": first, "max_leverage_B": second},
    "rule-and-cap": lambda p, first, second: {"alpha_A": _rule(p, first), "max_leverage_A": second},
    "exact-entry": lambda p, first, second: {"alpha_A": _rule(p, first), "entry": "exact"},
}
"""Each kind of limit, from two leverages that its limits allow. A rule is a value-at-risk rule."""


def with_limits(draws: list[km.Params], kind: str, seed: int = 0) -> list[km.Params]:
    rng = np.random.default_rng([seed, list(LIMITS).index(kind)])
    return [params.replace(**LIMITS[kind](params, *rng.uniform(1.2, 4, 2))) for params in draws]


def error_against(solution: km.Solution, truth: km.Solution) -> float:
    """The error by its definition, on a grid that owes nothing to either solution's nodes."""
    axis = np.union1d(chebyshev.lobatto(101), np.geomspace(1e-6, 1e-2, 13))
    x, y = (grid.ravel() for grid in np.meshgrid(axis, axis))
    curves = truth.free_boundary()
    x, y = np.append(x, curves["x"]), np.append(y, curves["y"])
    ours, theirs = solution.at(x, y), truth.at(x, y)
    return max(np.abs(ours[name] - theirs[name]).max() / np.abs(theirs[name]).max() for name in MEASURED)


def _on_halved_boxes(solution: km.Solution, field: CutField) -> km.Solution | None:
    """With the curves traced again and every box halved: both ways or, if that is too many, one way in turn."""
    model, layout = solved_of(solution).economy, field.layout
    in_u = np.full(len(layout.boxes), True) if len(layout.frames) <= 45 else np.arange(len(layout.boxes)) % 2 == 0
    boxes = halved(layout.boxes, in_u, in_u if in_u.all() else ~in_u)
    operators = partial(own_weights_at, model, field, layout.stretches)
    with quiet_numerics():
        atlas = with_layers(trace(model, field, layout.stretches, 3e-7), operators, 1e-6)
        finer_layout = cut(boxes, atlas, layout.stretches, layout.degree)
        solved = solve_on(model, Space(finer_layout), field, 1e-4 * solution.error_estimate)
    return None if solved is None else km.Solution(solution.params, solved, np.nan, 0.0, ())


def much_finer(solution: km.Solution) -> km.Solution | None:
    """A solution with at least twice the nodes or a tenth of the error, past the usual size limit."""
    original = field = solved_of(solution).field
    problem = Problem(solved_of(solution).economy)
    if isinstance(field, CutField):
        return _on_halved_boxes(solution, field)
    doubled = field.layout.with_axes([replace(axis, size=ceil(1.42 * axis.size)) for axis in field.layout.axes])
    with quiet_numerics():
        estimate = np.inf
        for _ in range(4):
            layout = finer(field, 100, 6500)
            solved = layout and problem.solve(field.resampled(layout))
            if not solved:
                break
            estimate, field = compare(problem.model, solved, field).estimate, solved
            if estimate < max(solution.error_estimate / 100, 1e-11):
                break
        if estimate > solution.error_estimate / 10 and field.layout.size < 2 * original.layout.size:
            solved = problem.solve(original.resampled(doubled))
            return km.Solution(solution.params, solved, estimate, 0.0, ()) if solved else None
    return km.Solution(solution.params, field, estimate, 0.0, ())


class Trial(NamedTuple):
    seconds: float
    cause: str = ""
    estimate: float = np.nan
    error: float = np.nan
    """NaN if no much finer solution could be had."""
    warned: bool = False
    method: str = ""


def trial(params: km.Params, check: bool = True) -> Trial:
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        try:
            solution = km.solve(params)
        except km.SolveError as error:
            return Trial(time.perf_counter() - start, error.cause)
        seconds = time.perf_counter() - start
        truth = None
        if check and params.method == "fitted":
            truth = much_finer(solution)
        elif check:  # With no kink, a global solution can be better than a default fitted one.
            truth = km.solve(params, method="fitted", tolerance=np.clip(solution.error_estimate / 10, 1e-11, 1e-5))
    method = "cut" if isinstance(solved_of(solution).field, CutField) else solution.method
    measured = np.nan if truth is None else error_against(solution, truth)
    return Trial(seconds, "", solution.error_estimate, measured, bool(solution.warnings), method)


def summarise(trials: list[Trial], tolerance: float = 1e-5, baseline: float = np.nan) -> dict[str, object]:
    solved = [t for t in trials if not t.cause]
    checked = [t for t in solved if np.isfinite(t.error)]
    ratios = [t.error / t.estimate for t in checked] or [np.nan]
    return {
        "Draws": len(trials),
        "Solved": len(solved),
        "Estimate at most 1e-4": sum(t.estimate <= 1e-4 for t in solved),
        "Estimate at most 1e-5": sum(t.estimate <= 1e-5 for t in solved),
        "Estimate within the tolerance": sum(t.estimate <= tolerance for t in solved),
        "On a cut layout": sum(t.method == "cut" for t in solved),
        "Global solutions": sum(t.method == "global" for t in solved),
        "Refused": dict(Counter(t.cause for t in trials if t.cause)),
        "Checked against a much finer solution": len(checked),
        "True error / estimate: median, largest": f"{np.median(ratios):.2f}, {max(ratios):.2f}",
        "Above the tolerance with no warning": sum(t.error > tolerance and not t.warned for t in checked),
        "Seconds to solve: median, longest": (
            f"{np.median([t.seconds for t in solved]):.2f}, {max(t.seconds for t in solved):.0f}"
        ),
        "Median solve, in baseline solves": f"{np.median([t.seconds for t in solved]) / baseline:.1f}",
        "Seconds to refuse: longest": f"{max((t.seconds for t in trials if t.cause), default=0):.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--box", choices=list(BOXES), default="usual")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", choices=["fitted", "global"], default="fitted")
    parser.add_argument("--limits", choices=list(LIMITS), help="in place of the box's own limit")
    parser.add_argument("--tolerance", type=float, default=1e-5)
    parser.add_argument("--unchecked", action="store_true", help="skip the much finer solutions")
    options = parser.parse_args()
    draws = draw(options.box, options.draws, options.seed)
    if options.limits:
        draws = with_limits(draws, options.limits, options.seed)
    trials, baselines = [], []
    for number, params in enumerate(draws):
        baselines.append(trial(km.Params(), check=False).seconds)
        params = params.replace(method=options.method, tolerance=options.tolerance)
        trials.append(t := trial(params, check=not options.unchecked))
        outcome = t.cause or f"{t.method}, estimate {t.estimate:.1e}, error {t.error:.1e}"
        print(f"{number:4d} {t.seconds:6.2f} s  {outcome}", flush=True)
    for label, value in summarise(trials, options.tolerance, float(np.median(baselines))).items():
        print(f"| {label} | {value} |")


if __name__ == "__main__":
    main()
