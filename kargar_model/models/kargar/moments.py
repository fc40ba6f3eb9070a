"""The errors of Kargar's long-run moments."""

import numpy as np

from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.quantities import NAMES
from solvers.backends.backend import quiet_numerics
from solvers.estimates.moment_errors import measured_moments
from solvers.estimates.moments import LongRun, Moments, spread_of
from solvers.estimates.significance import Measured

TAPERS = (1 / 30, 1 / 15, 1 / 60)
"""Shares of the mean of x below which a pole at x = 0 is tapered away: the one in use, and two that test it."""


def measured(economy: Economy, result: LongRun, estimate: float) -> Measured:
    with quiet_numerics():
        if economy.exact_entry:
            result = _without_pole(economy, result)
        return measured_moments(economy, spread_of(economy, result), estimate)


def _without_pole(economy: Economy, result: LongRun) -> LongRun:
    """Under exact entry the drift of y grows like 1/x. Its variance exists, since the density falls like exp(-c/x).

    But its square would magnify the errors in the weights of nodes near x = 0, where the economy never is. So it is
    tapered there, and compared with the furthest result that either mesh gives with any of the tapers.
    """
    row = NAMES.index("drift_y")

    def variance(moments: Moments, share: float) -> float:
        taper = -np.expm1(-((moments.values[0] / (share * moments.mean[0])) ** 2))
        return float(moments.poisson.mean((taper * moments.values[row] - moments.mean[row]) ** 2))

    def with_variance(moments: Moments, value: float) -> Moments:
        sd, clipped = moments.sd.copy(), moments.clipped.copy()
        sd[row], clipped[row] = np.sqrt(max(value, 0)), np.sqrt(max(-value, 0))
        return moments._replace(sd=sd, clipped=clipped)

    if not np.isnan(economy.constants(np)["drift_y"]):
        return result
    ours, *others = (variance(moments, share) for moments in (result.moments, result.coarser) for share in TAPERS)
    furthest = max(others, key=lambda other: abs(other - ours))
    coarser, third = with_variance(result.coarser, furthest), result.third and with_variance(result.third, furthest)
    return result._replace(moments=with_variance(result.moments, ours), coarser=coarser, third=third)
