"""What a calibration is asked to do: the free parameters with their bounds, and the targets."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kargar_model.errors import InputError
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.quantities import VARIABLES
from kargar_model.parameters.paramfile import canonical
from kargar_model.parameters.params import Params, checked_number, find_problems, suggestion

MAX_TARGETS = 1000
_SMOOTH = [name for name in VARIABLES if not name.startswith("binding")]
STATISTICS = {
    "mean": list(VARIABLES),
    "sd": [name for name in VARIABLES if not name.startswith("binding")],
    "steady_state": _SMOOTH,
    "at": _SMOOTH[2:],
    "deleveraging": _SMOOTH[2:],
    "share_of_variance": ["heterogeneity"],
    "share_of_sd": ["heterogeneity"],
}
"""The quantities that each statistic applies to."""


class Target(NamedTuple):
    quantity: str
    statistic: str
    value: float
    weight: float = 1.0
    x: float | None = None
    y: float | None = None
    """For the statistic "at"; a state that is left out is at its steady-state value."""
    share: float | None = None
    """For "deleveraging": the fall in dealer leverage at the steady state, brought about by gamma_A."""

    @property
    def label(self) -> str:
        state = ", ".join(
            f"{name} = {value:g}"
            for name, value in (("x", self.x), ("y", self.y), ("share", self.share))
            if value is not None
        )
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
        targets = [
            {key: value for key, value in target._asdict().items() if value is not None} for target in self.targets
        ]
        return {"calibrate": {"free": self.free, "targets": targets}}


def _lowered(table: Mapping[Any, Any]) -> dict[str, Any]:
    lowered = {str(key).strip().lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError("a key is given twice, in different letter case. Keep one.")
    return lowered


def _bounds(params: Params, name: str, bounds: Any) -> tuple[float, float]:
    if name not in NUMERIC_PARAMETERS:
        raise InputError(f"it is not a numeric model parameter. {suggestion(name, NUMERIC_PARAMETERS)}")
    if isinstance(bounds, str | Mapping) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError(f"give its bounds as [lowest, highest], such as {name} = [1.5, 5].")
    low, high = (checked_number("the bound", bound, -1e6, 1e6) for bound in bounds)
    if not low < high:
        raise InputError(f"the lower bound, {low:g}, must be below the upper, {high:g}.")
    for bound in (low, high):
        for _, message in find_problems(params.model_dump() | {name: bound}):
            raise InputError(f"a bound is impossible: {message}")
    if not low <= getattr(params, name) <= high:
        raise InputError(
            f"the search starts from {name} = {getattr(params, name):g}, "
            f"which is outside [{low:g}, {high:g}]. Change either."
        )
    return low, high


def _target(table: Any) -> Target:
    if not isinstance(table, Mapping):
        raise InputError("a target is a table with the keys quantity, statistic and value.")
    table = _lowered(table)
    for key in table.keys() - set(Target._fields):
        raise InputError(f"unknown key {key!r}. {suggestion(key, Target._fields)}")
    for key in {"quantity", "statistic", "value"} - table.keys():
        raise InputError(f"the key {key!r} is missing.")
    statistic = canonical(str(table["statistic"]), STATISTICS)
    if statistic not in STATISTICS:
        raise InputError(f"unknown statistic {statistic!r}. {suggestion(statistic, STATISTICS)}")
    quantity = canonical(str(table["quantity"]), STATISTICS[statistic])
    if quantity not in STATISTICS[statistic]:
        offered = [name for name, quantities in STATISTICS.items() if quantity in quantities]
        hint = f"It takes {' or '.join(offered)}." if offered else suggestion(quantity, STATISTICS[statistic])
        raise InputError(f"{quantity!r} has no statistic {statistic!r}. {hint}")
    state = {name: checked_number(name, table[name], 0, 1) for name in "xy" if name in table}
    if bool(state) != (statistic == "at"):
        raise InputError('x and y go with the statistic "at", which needs at least one of them.')
    if ("share" in table) != (statistic == "deleveraging"):
        raise InputError('share goes with the statistic "deleveraging", which needs it.')
    if "share" in table:
        state["share"] = checked_number("share", table["share"], 1e-4, 0.99)
    limits = (0, 1) if quantity.startswith("binding") else (-1e6, 1e6)
    value, weight = (
        checked_number("value", table["value"], *limits),
        checked_number("weight", table.get("weight", 1), 0, 1e12),
    )
    return Target(quantity, statistic, value, weight, **state)


def check_calibration(params: Params, section: Any) -> tuple[Spec, list[str]]:
    """The request in a [calibrate] table, and all that is wrong with it."""
    spec, problems = Spec({}, []), []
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
        name = canonical(str(word), NUMERIC_PARAMETERS)
        try:
            if name in spec.free:
                raise InputError("it is given twice. Keep one.")
            spec.free[name] = _bounds(params, name, bounds)
        except InputError as error:
            problems.append(f"free parameter {name}: {error}")
    for number, table in enumerate(targets, 1):
        try:
            spec.targets.append(_target(table))
        except InputError as error:
            problems.append(f"target {number}: {error}")
    if spec.targets and not any(target.weight for target in spec.targets):
        problems.append("every weight is zero, so there is nothing to fit.")
    if params.method == "global" and any(target.quantity.startswith("binding") for target in spec.targets):
        problems.append('the probability of binding has a derivative only with method = "fitted".')
    return spec, [f"[calibrate] {problem}" for problem in problems]


def make_spec(params: Params, section: Any) -> Spec:
    spec, problems = check_calibration(params, section)
    if problems:
        raise InputError("\n".join(problems))
    return spec
