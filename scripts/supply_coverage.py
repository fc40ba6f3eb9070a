"""How often the 95% intervals of `leverage_sensitivities` cover the truth, in simulated data.

python scripts/supply_coverage.py [--samples 400]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from made_data import leverage_and_yields

from kargar_model import SolveError, empirics

TRUTH = (25.0, 20.0, 0.94)


def coverage(months: int, persistence: float, samples: int) -> "pd.Series[float]":
    """With the share of samples in which Hansen's test rejects at 5%, and that of refusals."""
    rows = []
    for seed in range(samples):
        data = leverage_and_yields(months, TRUTH, seed, persistence)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", empirics.DataWarning)
                fit = empirics.leverage_sensitivities(data["leverage"], data.filter(like="rK"), data.filter(like="rB"))
        except SolveError:
            rows.append({"refused": True})
            continue
        covers = (fit.intervals["low"] < np.array(TRUTH)) & (fit.intervals["high"] > np.array(TRUTH))
        rows.append({**covers, "J rejects": fit.j_p_value < 0.05, "refused": False})
    return pd.DataFrame(rows).astype(float).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    count = parser.parse_args().samples
    cases = [(months, persistence) for months in (252, 1000) for persistence in (0.0, 0.5, 0.9)]
    print(pd.DataFrame({case: coverage(*case, count) for case in cases}).T.rename_axis(["months", "persistence"]))
