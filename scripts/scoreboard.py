"""The field's models in tests/data/models, solved as they are written and at the defaults.

python scripts/scoreboard.py [models] [calibrations] [speed] [--only NAME ...] [--draws 10] [--seed 0]
"""

import argparse
import runpy
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import run_python

import kargar_model as km
from kargar_model.interface.problem import problem_of
from kargar_model.interface.solved import solved_in
from kargar_model.models.own import checks, graded
from kargar_model.models.own.fitted import Fitted, on_square
from kargar_model.models.own.problem import OwnProblem
from kargar_model.models.own.solved import SolvedModel
from kargar_model.models.own.treatments import reflecting
from solvers.adaptive.guide import Differenced, guide_on
from solvers.backends.backend import Floats, quiet_numerics
from solvers.bases.chain import ChainAxis

FOLDER = Path(__file__).parents[1] / "tests" / "data" / "models"
SPREAD = 0.15
"""Each parameter of another calibration is within this much of the file's, in logarithms."""
NEAR_THE_BRINK = ("A", "r", "delta", "theta")
"""These stay in Bolton, Chen and Wang's models, where the firm's value is infinite a few percent away."""
ESTIMATE, SOONER = {1: 1e-5, 2: 1e-3}, {1: 1e-6, 2: 1e-4}
"""By the number of continuous states: the estimate that counts as solved, and the error that the race is to."""
CHECKING_GRIDS = {1: (1, 2, 3), 2: (0, 1)}
"""How often the guide's steps are halved."""
PATIENCE = 10.0
"""No finer grid is tried after one that took so many seconds."""
SOLVE_ALONE = """
import contextlib, runpy, sys, kargar_model
with contextlib.suppress(kargar_model.KargarError):
    runpy.run_path(sys.argv[1])["model"].solve()
"""


class Case(NamedTuple):
    name: str
    model: km.Model
    reference: dict[str, Any]

    @classmethod
    def read(cls, name: str) -> "Case":
        found = runpy.run_path(str(FOLDER / f"{name}.py"))
        return cls(name, found["model"], found["REFERENCE"])

    def accuracy_of(self, quantity: str) -> float:
        given = self.reference["accuracy"]
        return float(given[quantity] if isinstance(given, dict) else given)

    def errors_of(self, found: dict[str, Any]) -> dict[str, float]:
        """Of those quantities that were found, relative to each one's largest listed value."""
        listed = {name: values for name, values in self.reference["values"].items() if name in found}
        return {name: float(np.abs(found[name] - each).max() / np.abs(each).max()) for name, each in listed.items()}

    def is_right(self, solution: Any) -> bool:
        errors = self.errors_of(solution.at(**self.reference["states"]))
        return all(error <= max(3 * solution.error_estimate, self.accuracy_of(name)) for name, error in errors.items())


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.py"))


def fitted_of(solution: Any) -> Fitted:
    solved = solved_in(solution)
    assert isinstance(solved, SolvedModel)
    return solved.fitted


def timed_solve(model: km.Model, **options: Any) -> tuple[Any, float]:
    """The solution, or the refusal."""
    start = time.perf_counter()
    try:
        return model.solve(**options), time.perf_counter() - start
    except km.KargarError as error:
        return error, time.perf_counter() - start


def models(cases: list[Case], _: argparse.Namespace) -> None:
    # A new process counts its parent's memory as its own, so these come before that grows.
    peaks = {case.name: run_python("-c", SOLVE_ALONE, str(FOLDER / f"{case.name}.py"))[1] for case in cases}
    print("| Model | States | Route | Estimate | True error | Seconds | GB |\n|---|---|---|---|---|---|---|")
    for case in cases:
        if isinstance(timed_solve(case.model)[0], Exception):
            print(f"| `{case.name}` | | refused | | | | |", flush=True)
            continue
        solution, spent = timed_solve(case.model)
        fitted, errors = fitted_of(solution), case.errors_of(solution.at(**case.reference["states"]))
        route = (
            "graded" if fitted.field.layout.is_graded else "plain"
        ) + ", cuts moved" * fitted.posed.settings.reach.any().item()
        peak = peaks[case.name]
        error = f"{max(errors.values()):.0e}{'' if case.is_right(solution) else ' WRONG'}"
        states = f"{fitted.continuous}{' and a chain' * bool(fitted.field.chain)}"
        print(
            f"| `{case.name}` | {states} | {route} | {solution.error_estimate:.0e} | {error} | {spent:.2g} | "
            f"{peak:.2f} |",
            flush=True,
        )


def by_differences(fitted: Fitted, states: list[Floats], halvings: int, is_upwind: bool) -> dict[str, Floats] | None:
    """The unknowns between the solution's cuts, with any free edge held at its place. None if they do not converge.

    Upwind differences start from the model's guess, and the others from the solution, of which they are a check.
    """
    posed = fitted.as_start_of(fitted.posed)
    lines = [line if isinstance(line, ChainAxis) else _halved(line, halvings) for line in graded.lines_for(posed)]
    if is_upwind:
        posed = reflecting(replace(posed, start=None), checks.guessed_field(posed))
    with quiet_numerics():
        found = guide_on(Differenced(posed.with_edge_held(), lines, is_upwind), posed.guess, 1e-8)
    if found is None or not found.converged:
        return None
    return dict(zip(posed.form.guesses, found.interpolant()(*on_square(fitted.intervals, states)), strict=False))


def _halved(line: Floats, times: int) -> Floats:
    return np.interp(np.linspace(0, len(line) - 1, (len(line) - 1) * 2**times + 1), np.arange(len(line)), line)


def _drawn(case: Case, random: np.random.Generator) -> dict[str, float]:
    """If the file's own guess is then a power of a negative number, it is drawn again with gamma as it was."""
    kept: tuple[str, ...] = NEAR_THE_BRINK if case.name.startswith("bcw") else ()
    while True:
        values = {
            name: each * np.exp(random.uniform(-SPREAD, SPREAD) * (name not in kept))
            for name, each in case.model.parameters.items()
        }
        if "limit" in values:  # It stays just above the natural limit, below which there is no solution.
            values["limit"] = 0.001 - values["y_l"] / values["r"]
        problem = problem_of(case.model).replace(**values)
        assert isinstance(problem, OwnProblem)
        with quiet_numerics():
            if np.isfinite(problem.posed.guess(*np.full((2, 1), 0.5))).all():
                return values
            kept = (*kept, "gamma")


def _verdict(solution: Any) -> str:
    """Finite differences on several grids check it, at points across its region."""
    if isinstance(solution, Exception):
        return "refused"
    fitted = fitted_of(solution)
    states = list(solved_in(solution).spread[:, 3:-3])
    ours = solution.at(*states)
    grids = [by_differences(fitted, states, halvings, False) for halvings in CHECKING_GRIDS[fitted.continuous]]
    found = [each for each in grids if each is not None]
    for name in found[0] if len(found) > 1 else ():
        theirs, size = np.array([each[name] for each in found]), np.abs(ours[name]).max()
        allowed = 3 * np.ptp(theirs, axis=0).max() + (3 * solution.error_estimate + 1e-8) * size
        if np.abs(theirs[-1] - ours[name]).max() > allowed:
            return "wrong"
    has_doubts = any("estimated error" not in message for message in solution.warnings)
    if has_doubts or solution.error_estimate > ESTIMATE[fitted.continuous]:
        return "warned"
    return "solved" if len(found) > 1 else "solved, unchecked"


def calibrations(cases: list[Case], options: argparse.Namespace) -> None:
    total: Counter[str] = Counter()
    for case in cases:
        random, verdicts = np.random.default_rng([options.seed, *case.name.encode()]), []
        for number in range(options.draws):
            solution, spent = timed_solve(case.model, parameters=_drawn(case, random))
            verdicts.append(_verdict(solution))
            if not verdicts[-1].startswith("solved"):
                why = solution if isinstance(solution, Exception) else " ".join(solution.warnings)
                print(f"    {case.name} {number}, {spent:.1f} s, {verdicts[-1]}: {why}", flush=True)
        total.update(verdicts)
        print(f"| `{case.name}` | {dict(Counter(verdicts))} |", flush=True)
    print(f"| All | {dict(total)} |")


def _upwind_runs(case: Case, fitted: Fitted) -> Iterator[tuple[float, float]]:
    """Seconds and the error, on finer and finer grids."""
    states = [np.array(case.reference["states"][name], float) for name in fitted.region]
    for halvings in range(0, 12, 2 if fitted.continuous == 1 else 1):
        start = time.perf_counter()
        found = by_differences(fitted, states, halvings, True)
        spent = time.perf_counter() - start
        yield spent, np.inf if found is None else max(case.errors_of(found).values())
        if spent > PATIENCE / 4:
            return


def speed(cases: list[Case], _: argparse.Namespace) -> None:
    """Upwind differences are given the cuts and the free edge that we found, and only their last grid is timed."""
    print("| Model | Goal | Our seconds | Upwind seconds | Its error |\n|---|---|---|---|---|")
    for case in cases:
        if isinstance(solution := timed_solve(case.model)[0], Exception):
            continue
        fitted = fitted_of(solution)
        goal = max(
            SOONER[fitted.continuous],
            *map(case.accuracy_of, fitted.posed.form.guesses.keys() & case.reference["values"]),
        )
        for tolerance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
            solution, ours = timed_solve(case.model, tolerance=tolerance)
            found = {} if isinstance(solution, Exception) else solution.at(**case.reference["states"])
            if (
                found
                and max(case.errors_of({name: found[name] for name in fitted.posed.form.guesses}).values()) <= goal
            ):
                break
        else:
            ours = np.inf
        for theirs, error in _upwind_runs(case, fitted):  # noqa: B007 (the last is wanted)
            if error <= goal:
                break
        print(f"| `{case.name}` | {goal:.0e} | {ours:.2g} | {theirs:.2g} | {error:.0e} |", flush=True)


PARTS = {part.__name__: part for part in (models, calibrations, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, the models")
    parser.add_argument("--only", nargs="+", choices=names())
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", km.AccuracyWarning)
    for part in options.parts or ["models"]:
        PARTS[part]([Case.read(name) for name in options.only or names()], options)


if __name__ == "__main__":
    main()
