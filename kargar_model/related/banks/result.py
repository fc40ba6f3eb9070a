"""`bank_cycles`, and its result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.parameters.params import checked_number, suggestion
from kargar_model.parameters.values import Values
from kargar_model.related.banks import dynamics, steady
from kargar_model.related.banks.dynamics import SHOCKS, VARIABLES, Linear
from kargar_model.related.banks.equations import Structure
from kargar_model.related.banks.parameters import PARAMETERS
from kargar_model.related.inputs import related_header, values_from
from kargar_model.results.atomic import PathLike
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, group_of
from kargar_model.results.storage import Group
from kargar_model.results.summary import as_frame
from solvers.backends.backend import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

QUARTERS = 41
SHOWN = ("output", "assets", "leverage", "equity")
PAIRS = (("leverage", "assets"), ("leverage", "equity"), ("leverage", "output"), ("assets", "output"))
MOMENTS = (*(f"sd_{name}" for name in SHOWN), *(f"corr_{a}_{b}" for a, b in PAIRS))
RANGES = {name: PARAMETERS[name].allowed for name in steady.GIVEN}
RANGES |= {"Z": (1e-6, 1e6), "sigma": (1e-4, 2), "eta": (1, 1e6), "tau": (0, 1)}
MAX_QUARTERS = 1_000_000


def bank_cycles(
    params: Mapping[str, float] | PathLike | None = None, *, change: Mapping[str, float] | None = None, **values: float
) -> "BankCycles":
    """Calibrate Nuño and Thomas's (2013) model of bank leverage cycles, and solve it to first order.

    Parameters
    ----------
    params, values
        A parameter file or a dictionary, and then keywords such as `theta=0.5`. The model is calibrated to them.
    change
        Structural parameters to change afterwards, with no new calibration. The paper's experiment is
        `{"sigma": 0.0253}`.

    Raises
    ------
    SolveError
        If the constraints need not bind, or there is no unique stable solution.
    """
    return run_bank_cycles(values_from(PARAMETERS, params, values), checked_change(change or {}))


def checked_change(change: Mapping[str, Any]) -> dict[str, float]:
    for name in change:
        if name not in RANGES:
            raise InputError(f"{name!r} is not a structural parameter. {suggestion(str(name), RANGES)}")
    return {name: checked_number(name, value, *RANGES[name]) for name, value in change.items()}


def _moments(covariance: Array) -> list[float]:
    """Standard deviations are in percent."""
    place = list(VARIABLES).index
    sd = np.sqrt(np.diag(covariance).clip(0))
    varying = np.where(sd > 1e-12, sd, np.nan)
    correlations = covariance / np.outer(varying, varying)
    return [*(100 * sd[place(name)] for name in SHOWN), *(correlations[place(a), place(b)] for a, b in PAIRS)]


def run_bank_cycles(values: Values, change: dict[str, float]) -> "BankCycles":
    first: Structure = steady.calibrated(values)
    p = first._replace(**change)
    structures = {"banks": p, "before": first} if change else {"banks": p}
    rests = {name: steady.steady_state(each) for name, each in structures.items()}
    levels = {name: steady.described(structures[name], rest) for name, rest in rests.items()}
    linears = {name: dynamics.first_order(structures[name], rest) for name, rest in rests.items()}
    levels["frictionless"] = steady.real_side(steady.frictionless_state(p))
    linears["frictionless"] = dynamics.first_order(p, steady.frictionless_state(p))

    filtered = [dynamics.covariances(each, dynamics.band_pass()) for each in linears.values()]
    unfiltered = [dynamics.covariances(each, np.ones(1)).sum(axis=0) for each in linears.values()]
    ours, names = linears["banks"], list(levels["banks"])
    variables: dict[str, Any] = {
        "steady_state": (
            ("economy", "level"),
            [[each.get(name, np.nan) for name in names] for each in levels.values()],
        ),
        "moments": (
            ("economy", "shocks", "moment"),
            [[_moments(each) for each in (by_shock.sum(axis=0), *by_shock)] for by_shock in filtered],
        ),
        "unfiltered_sd": (("economy", "variable"), [100 * np.sqrt(np.diag(each).clip(0)) for each in unfiltered]),
        "response": (
            ("economy", "shock", "variable", "quarter"),
            [100 * dynamics.responses(each, QUARTERS) for each in linears.values()],
        ),
        "roots": (("root",), ours.roots),
        "transition": (("next_state", "state"), ours.transition),
        "impact": (("state", "shock"), ours.impact),
        "reading": (("variable", "state"), ours.reading),
    }
    coords = {
        "level": names,
        "economy": list(linears),
        "shocks": ["both", *SHOCKS],
        "moment": list(MOMENTS),
        "variable": list(VARIABLES),
        "shock": list(SHOCKS),
        "quarter": np.arange(QUARTERS),
    }
    variables |= {name: ((name,), labels) for name, labels in coords.items()}
    arrays: dict[str, Any] = {name: (dims, np.array(values), {}) for name, (dims, values) in variables.items()}
    return BankCycles(Group(arrays, related_header(BankCycles.kind, values, [], change)))


class BankCycles(DatasetResult):
    """What `bank_cycles` returns.

    Along `economy` ("banks", "frictionless", and "before" any change) it has the `steady_state`, the filtered
    `moments`, the `unfiltered_sd` and the impulse `response`. Standard deviations and responses are in percent.
    """

    kind = "bank_cycles"
    view = "kargar_model.related.banks.view"

    @property
    def moments(self) -> dict[str, float]:
        """Those of Baxter and King's cycles under both shocks, such as `sd_output` and `corr_leverage_output`."""
        return moments_by_case(self)["both"]

    def to_pandas(self) -> "pd.DataFrame":
        """The moments under both shocks, under each alone, and without banks."""
        return as_frame(moments_by_case(self))

    def simulate(self, quarters: int = 1000, seed: int = 0) -> "pd.DataFrame":
        """Quarterly levels of `gdp`, `assets`, `liabilities` and others, which `kargar data cycles` accepts."""
        import pandas as pd

        from kargar_model.readers.series import whole_number
        from kargar_model.readers.simulated import FIRST_QUARTER

        quarters, seed = whole_number("quarters", quarters, 1, MAX_QUARTERS), whole_number("seed", seed, 0, 2**63 - 1)
        linear = Linear(*(self._data[name].values for name in Linear._fields))
        levels = self._data["steady_state"].sel(economy="banks", level=list(VARIABLES)).values
        dates = pd.period_range(FIRST_QUARTER, periods=quarters, freq="Q", name="date")
        series = pd.DataFrame(levels * np.exp(dynamics.simulated(linear, quarters, seed)), dates, list(VARIABLES))
        return series.rename(columns={"output": "gdp"}).assign(liabilities=series["assets"] - series["equity"])

    def plot(self, variable: str = "leverage", shock: str = "dispersion", *, ax: "Axes | None" = None) -> "Axes":
        """A variable's response to a rise of one standard deviation in "productivity" or in "dispersion"."""
        return above("plot_bank_response")(self._data, variable, shock, ax)


def moments_by_case(result: BankCycles) -> dict[str, dict[str, float]]:
    """The economies come with banks first, and without them last."""
    group = group_of(result)
    return group.table("moments", 0) | {"frictionless": group.table("moments", -1)["both"]}
