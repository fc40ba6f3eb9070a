"""Whether a user's states have a stationary distribution, and only one."""

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own.chains import long_run_shares
from kargar_model.models.own.classes import check_one_class
from kargar_model.models.own.edges import dynamics_beside, is_trap, places_along
from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import quiet_numerics

BESIDE_A_CUT = 1e-4


def check_recurrent(fitted: Fitted) -> None:
    form = fitted.posed.form
    if (chain := fitted.field.chain) and np.isnan(long_run_shares(chain.generator)).any():
        raise SolveError(
            f"There is no stationary distribution that holds from every start: no value of {list(form.states)[-1]} "
            "can be reached from all the others.",
            "no_stationary_distribution",
        )
    for side in form.true_sides:
        with quiet_numerics():
            fails = is_trap(fitted, side)
        if fails:
            raise SolveError(
                f"There is no stationary distribution: by Feller's test, the state spends ever more of its time at "
                f"{form.side_name(side)}. Give it an inflow there, such as births, or simulate a finite horizon.",
                "no_stationary_distribution",
            )
    for number, name in enumerate(form.continuous):
        sides = 2 * number, 2 * number + 1
        if all(side in form.cut_sides and _is_not_held_back(fitted, side) for side in sides):
            raise SolveError(
                f"There is no stationary distribution: nothing pulls {name} back from either of its cuts.",
                "no_stationary_distribution",
            )
    with quiet_numerics():
        check_one_class(fitted)


def _is_not_held_back(fitted: Fitted, side: int) -> bool:
    """Whether the density would nowhere fall toward a cut. The slope of its logarithm is (2μ - v')/v."""
    across, inward, along = side // 2, 1 - 2 * (side % 2), places_along(fitted, 7)
    with quiet_numerics():
        (drifts, variances), (_, further) = (dynamics_beside(fitted, side, k * BESIDE_A_CUT, along) for k in (1, 2))
        slope = 2 * inward * drifts[across] - (further - variances)[across] / BESIDE_A_CUT
    return bool((slope <= 1e-6 * variances[across]).all() and variances[across].any())
