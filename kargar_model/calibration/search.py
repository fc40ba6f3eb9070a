"""`calibrate`: bounded least squares on the targets, with exact gradients and warm starts."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kargar_model.calibration.result import Calibration
from kargar_model.calibration.spec import Spec, make_spec
from kargar_model.calibration.trial import Attempt
from kargar_model.errors import InputError, SolveError
from kargar_model.interface.problem import Problem
from kargar_model.models.given import as_problem
from kargar_model.parameters.paramfile import read_file
from kargar_model.results.result import warned
from solvers.backends.backend import Floats

MAX_TRIALS = 150
MAX_HARD_TRIALS = 25
"""A trial with no solution, or none within the tolerance, takes up to a hundred times as long as another."""
PATIENCE = 4
"""The search ends once this many hard trials have passed without a gain of a tenth in the miss."""
IDENTIFIED = 1e-5
"""A direction is unidentified if it moves the targets less than this share of the best-identified one's."""


def calibrate(
    params: Any,
    free: Mapping[str, tuple[float, float]] | None = None,
    targets: Sequence[Mapping[str, Any]] | None = None,
    *,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Choose the free parameters to minimise Σ weight·((model - value)/value)² over the targets.

    Parameters
    ----------
    params
        Where the search starts, and the values that stay fixed; or a file with a [calibrate] section; or a `Model`.
        A solution stands for its model, with its values and its tolerance.
    free
        The lowest and highest value of each free parameter, by name.
    targets
        Dictionaries with `quantity`, `statistic`, `value` and optionally `weight`, `share`, and states by name.

    Raises
    ------
    SolveError
        If the starting economy has no solution. A later trial with none only shortens the step.
    """
    section: dict[str, Any] = {}
    if isinstance(params, str | os.PathLike):
        file = read_file(params)
        params, section = file.params, {key.lower(): value for key, value in file.tasks.get("calibrate", {}).items()}
    section |= {key: value for key, value in (("free", free), ("targets", targets)) if value is not None}
    problem = as_problem(params)
    return warned(run_calibration(problem, make_spec(problem, section), progress))


class _Point(NamedTuple):
    values: Floats
    trial: Attempt
    model: Floats
    residuals: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


class _AtAWall(Exception):
    """The search is creeping toward economies that have no solution."""


class _Objective:
    """Remembers the best point, which is the only one whose Jacobian SciPy asks for."""

    def __init__(self, problem: Problem, spec: Spec, progress: Callable[[str], None] | None) -> None:
        self._problem, self._spec, self._progress = problem, spec, progress
        self.trials, self.failures = 1, 0
        self._costs_at_hard_trials: list[float] = []
        values = problem.params.model_dump()
        self.start = self.best = self._evaluate(np.array([values[name] for name in spec.free], float), None)

    def _evaluate(self, values: Floats, earlier: Attempt | None) -> _Point:
        names, targets = list(self._spec.free), self._spec.targets
        trial = Attempt(self._problem.replace(**dict(zip(names, values, strict=True))), names, earlier)
        model, gradients = (np.array(column, float) for column in zip(*map(trial.measure, targets), strict=True))
        if not (np.isfinite(model).all() and np.isfinite(gradients).all()):
            raise SolveError("A target has no finite value or derivative in this economy.", "target_out_of_reach")
        scale = np.array([target.scale for target in targets])
        return _Point(
            values.copy(),
            trial,
            model,
            scale * (model - [target.value for target in targets]),
            scale[:, None] * gradients,
        )

    def residuals(self, values: Floats) -> Floats:
        if np.allclose(values, self.best.values, rtol=0, atol=1e-9 * (self.trials == 1)):
            return self.best.residuals
        self.trials += 1
        try:
            point = self._evaluate(values, self.best.trial)
        except (SolveError, InputError):
            self.failures += 1
            self._report("no solution; the best miss is still")
            self._count_hard_trial()
            return np.full_like(self.best.residuals, np.nan)  # The trust region shrinks.
        if point.cost <= self.best.cost:
            self.best = point
        self._report("miss")
        if point.trial.solved.warnings and not self.start.trial.solved.warnings:
            self._count_hard_trial()
        return point.residuals

    def _report(self, outcome: str) -> None:
        if self._progress is not None:
            values = zip(self._spec.free, self.best.values, strict=True)
            best = ", ".join(f"{name} {value:.6g}" for name, value in values)
            self._progress(f"Trial {self.trials}: {outcome} {self.best.cost:.3e} at {best}")

    def _count_hard_trial(self) -> None:
        costs = self._costs_at_hard_trials
        costs.append(self.best.cost)
        is_stuck = len(costs) >= PATIENCE and costs[-1] > 0.9 * costs[-PATIENCE]
        # Early failures only show that the first steps were too long.
        has_moved = self.best is not self.start
        if (is_stuck and has_moved) or len(costs) >= MAX_HARD_TRIALS:
            raise _AtAWall


def _search(objective: _Objective, low: Floats, high: Floats) -> list[str]:
    """Run the search, and say why it ended if that was not at a minimum."""
    from scipy.optimize import least_squares

    wall = "The search ended beside economies that have no solution; the targets may be out of the model's reach."
    start = objective.start.values
    try:
        search = least_squares(
            objective.residuals, start, lambda _: objective.best.jacobian, (low, high), method="trf",
            x_scale=np.maximum(np.abs(start), 0.05 * (high - low)),
            xtol=1e-8, ftol=1e-5, gtol=1e-12, max_nfev=MAX_TRIALS,
        )  # fmt: skip
    except _AtAWall:
        return [wall]
    if search.status == 0:
        return [
            f"The search stopped at its limit of {MAX_TRIALS} trials. Run it again from the fitted values to go on."
        ]
    return [wall] if objective.failures and search.optimality > 1e-3 else []


def unidentified(jacobian: Floats, sizes: Floats, names: list[str], error: float) -> list[str]:
    """The parameters that take part in a direction along which no target moves."""
    _, strengths, directions = np.linalg.svd(jacobian * sizes)
    strengths = np.pad(strengths, (0, len(names) - len(strengths)))
    flat = directions[strengths <= max(IDENTIFIED, min(error, 1e-3)) * max(strengths[0], 1e-3)]
    return [name for name, part in zip(names, np.linalg.norm(flat, axis=0), strict=True) if part > 0.01]


def run_calibration(params: Any, spec: Spec, progress: Callable[[str], None] | None = None) -> Calibration:
    problem = as_problem(params)
    names, objective = list(spec.free), _Objective(problem, spec, progress)
    low, high = np.array(list(spec.free.values())).T
    start = objective.start.values
    ending = _search(objective, low, high)
    best = objective.best
    solved = best.trial.solved
    sizes = np.maximum(np.abs(best.values), 0.01 * (high - low))
    loose = unidentified(best.jacobian, sizes, names, solved.error_estimate)
    at_bound = np.minimum(best.values - low, high - best.values) < 1e-4 * (high - low)

    messages = best.trial.warnings()
    if loose:
        messages.append(
            f"The targets do not identify {', '.join(loose)}: other values fit equally well. "
            "Add targets, or fix some of these."
        )
    messages += ending

    wanted = np.array([target.value for target in spec.targets])
    by_target = {
        "value": wanted, "model": best.model, "miss": (best.model - wanted) / np.where(wanted == 0, 1, np.abs(wanted)),
        "weight": [target.weight for target in spec.targets],
        "model_error": [best.trial.error_of(target) for target in spec.targets],
    }  # fmt: skip
    by_parameter = {
        "start": start, "fitted": best.values, "lowest": low, "highest": high,
        "at_bound": at_bound, "identified": [name not in loose for name in names],
    }  # fmt: skip
    data = xr.Dataset(
        {name: ("target", column) for name, column in by_target.items()}
        | {name: ("parameter", column) for name, column in by_parameter.items()},
        {"target": [f"{number}. {target.label}" for number, target in enumerate(spec.targets, 1)], "parameter": names},
        problem.header(Calibration.kind, solved.error_estimate, messages, problem.task(spec.task)),
    )
    return Calibration(
        data.assign_attrs(
            fitted_params_toml=solved.problem.params.to_toml(),
            cost=best.cost,
            trials=objective.trials,
            failed_trials=objective.failures,
        )
    )
