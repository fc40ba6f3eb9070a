"""What a calibration is asked to do: the free parameters with their bounds, and the targets."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kargar_model.errors import InputError
from kargar_model.interface.problem import Problem
from kargar_model.models.given import as_problem
from kargar_model.parameters.paramfile import canonical
from kargar_model.parameters.params import checked_number, suggestion
from kargar_model.parameters.values import as_spelt_in

MAX_TARGETS = 1000
SHARES = ("share_of_variance", "share_of_sd")
OF_STUDIES = ("deleveraging", *SHARES)
"""The statistics that are about dealers and banks."""
_KEYS = ("quantity", "statistic", "value", "weight", "share", "state")


def statistics_for(problem: Problem) -> dict[str, list[str]]:
    """The quantities that each statistic applies to."""
    glossary = problem.glossary
    smooth = [name for name in glossary.names if name not in glossary.indicators]
    at_a_state = [name for name in smooth if name not in glossary.states]
    found = {"mean": list(glossary.names), "sd": smooth, "steady_state": smooth} if problem.has_a_long_run else {}
    found["at"] = at_a_state
    return found | {name: ["heterogeneity"] if name in SHARES else at_a_state for name in problem.extra_targets}


class Target(NamedTuple):
    quantity: str
    statistic: str
    value: float
    weight: float = 1.0
    x: float | None = None
    y: float | None = None
    share: float | None = None
    """For "deleveraging": the fall in dealer leverage at the steady state, brought about by gamma_A."""
    state: tuple[tuple[str, float], ...] = ()
    """For "at": the states with other names than x and y. One that is left out is at its steady-state value."""

    @property
    def states(self) -> dict[str, float]:
        return {name: value for name, value in (("x", self.x), ("y", self.y), *self.state) if value is not None}

    @property
    def is_a_share(self) -> bool:
        return self.statistic in SHARES

    @property
    def table(self) -> dict[str, Any]:
        """As a file gives it."""
        given = self._asdict() | {"state": dict(self.state) or None}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def label(self) -> str:
        where = self.states | ({} if self.share is None else {"share": self.share})
        state = ", ".join(f"{name} = {value:g}" for name, value in where.items())
        return f"{self.quantity} {self.statistic} {state}".strip()

    @property
    def scale(self) -> float:
        """Turns a miss into the residual that is squared: relative, unless the target is zero."""
        return math.sqrt(self.weight) / (abs(self.value) or 1.0)


class Spec(NamedTuple):
    free: dict[str, tuple[float, float]]
    targets: list[Target]

    @property
    def task(self) -> dict[str, Any]:
        return {"calibrate": {"free": self.free, "targets": [target.table for target in self.targets]}}


def _spelt(word: Any, names: Sequence[str]) -> str:
    """Letter case is forgiven, unless the word is one of the names as it stands."""
    word = as_spelt_in(names, str(word).strip())
    return str(word) if word in names else canonical(word, names)


def _bounds(problem: Problem, name: str, bounds: Any) -> tuple[float, float]:
    if name not in problem.parameter_names:
        raise InputError(f"it is not a numeric model parameter. {suggestion(name, problem.parameter_names)}")
    if isinstance(bounds, str | Mapping) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(f"give its bounds as [lowest, highest], such as {name} = [1.5, 5].")
    low, high = (checked_number("the bound", bound, -1e6, 1e6) for bound in bounds)
    if not low < high:
        raise InputError(f"the lower bound, {low:g}, must be below the upper, {high:g}.")
    for bound in (low, high):
        for message in problem.faults({name: bound}):
            raise InputError(f"a bound is impossible: {message}")
    if not low <= (start := problem.params.model_dump()[name]) <= high:
        raise InputError(
            f"the search starts from {name} = {start:g}, which is outside [{low:g}, {high:g}]. Change either."
        )
    return low, high


def _statistic_of(problem: Problem, table: Mapping[str, Any]) -> tuple[str, str]:
    """With its quantity."""
    statistics = statistics_for(problem)
    statistic = canonical(str(table["statistic"]), [*statistics, *OF_STUDIES, "mean", "sd", "steady_state"])
    if statistic not in statistics:
        if statistic in OF_STUDIES:
            raise InputError(f"{statistic!r} is for Kargar's model alone, since it is about dealers and banks.")
        if statistic in ("mean", "sd", "steady_state"):
            raise InputError(f'this model has no long run, and so no {statistic!r}. Use the statistic "at".')
        raise InputError(f"unknown statistic {statistic!r}. {suggestion(statistic, statistics)}")
    quantity = _spelt(table["quantity"], statistics[statistic])
    if quantity not in statistics[statistic]:
        offered = [name for name, quantities in statistics.items() if quantity in quantities]
        hint = f"It takes {' or '.join(offered)}." if offered else suggestion(quantity, statistics[statistic])
        raise InputError(f"{quantity!r} has no statistic {statistic!r}. {hint}")
    return quantity, statistic


def _states_in(problem: Problem, table: Mapping[str, Any], statistic: str) -> dict[str, Any]:
    """They are keys of the target, or of its table `state`."""
    states = problem.glossary.states
    given = problem.states_by_name(table.get("state")) | {key: table[key] for key in table if key not in _KEYS}
    if bool(given) != (statistic == "at"):
        raise InputError(f'{" and ".join(states)} go with the statistic "at", which needs at least one of them.')
    if given and len(given) < len(states) and not problem.has_a_long_run:
        raise InputError(f"this model has no steady state, so give each of {', '.join(states)}.")
    numbers = problem.with_options(start=given).start
    others = tuple((name, numbers[name]) for name in states if name in given and name not in ("x", "y"))
    return {name: numbers[name] for name in "xy" if name in given} | {"state": others}


def _target(problem: Problem, given: Any) -> Target:
    if not isinstance(given, Mapping):
        raise InputError("a target is a table with the keys quantity, statistic and value.")
    keys = (*_KEYS, *problem.glossary.states)
    table = {_spelt(key, keys): value for key, value in given.items()}
    if len(table) < len(given):
        raise InputError("a key is given twice, in different letter case. Keep one.")
    for key in table.keys() - set(keys):
        raise InputError(f"unknown key {key!r}. {suggestion(key, keys)}")
    for key in {"quantity", "statistic", "value"} - table.keys():
        raise InputError(f"the key {key!r} is missing.")
    quantity, statistic = _statistic_of(problem, table)
    where = _states_in(problem, table, statistic)
    if ("share" in table) != (statistic == "deleveraging"):
        raise InputError('share goes with the statistic "deleveraging", which needs it.')
    if "share" in table:
        where["share"] = checked_number("share", table["share"], 1e-4, 0.99)
    limits = (0, 1) if quantity in problem.glossary.indicators else (-1e6, 1e6)
    value, weight = checked_number("value", table["value"], *limits), table.get("weight", 1)
    return Target(quantity, statistic, value, checked_number("weight", weight, 0, 1e12), **where)


def check_calibration(params: Any, section: Any) -> tuple[Spec, list[str]]:
    """The request in a [calibrate] table, and all that is wrong with it."""
    problem, spec, problems = as_problem(params), Spec({}, []), []
    section = {str(key).lower(): value for key, value in section.items()} if isinstance(section, Mapping) else {}
    problems += [
        f"unknown key {key!r}. {suggestion(key, ('free', 'targets'))}" for key in section.keys() - {"free", "targets"}
    ]
    free, targets = section.get("free"), section.get("targets")
    if not isinstance(free, Mapping) or not free:
        free = {}
        problems.append("name the free parameters under [calibrate.free], such as gamma_A = [1.5, 5].")
    if not isinstance(targets, Sequence) or isinstance(targets, str) or not 1 <= len(targets) <= MAX_TARGETS:
        targets = []
        problems.append(f"give from 1 to {MAX_TARGETS:,} targets, each under a line [[calibrate.targets]].")
    for word, bounds in free.items():
        name = _spelt(word, problem.parameter_names)
        try:
            if name in spec.free:
                raise InputError("it is given twice. Keep one.")
            spec.free[name] = _bounds(problem, name, bounds)
        except InputError as error:
            problems.append(f"free parameter {name}: {error}")
    for number, table in enumerate(targets, 1):
        try:
            spec.targets.append(_target(problem, table))
            problem.check_fixed(spec.targets[-1].states, spec.free)
        except InputError as error:
            problems.append(f"target {number}: {error}")
    if spec.targets and not any(target.weight for target in spec.targets):
        problems.append("every weight is zero, so there is nothing to fit.")
    has_probability = any(target.quantity in problem.glossary.indicators for target in spec.targets)
    if has_probability and not problem.has_smooth_probabilities:
        problems.append('the probability of binding has a derivative only with method = "fitted".')
    return spec, [f"[calibrate] {problem}" for problem in problems]


def make_spec(params: Any, section: Any) -> Spec:
    spec, problems = check_calibration(params, section)
    if problems:
        raise InputError("\n".join(problems))
    return spec
