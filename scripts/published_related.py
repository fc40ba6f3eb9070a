"""The two related models against their papers, and the liquidity model against an independent solution.

    python scripts/published_related.py [--grid default]

The default grids take about a minute, and the fine ones several minutes and over 2 GB.
"""

import argparse
import sys

import numpy as np
import pandas as pd

from kargar_model.related import bank_cycles, liquidity_policy

BANK_MOMENTS = {
    "both": [1.08, 0.58, 6.09, 5.83, 0.49, -0.996, 0.31, 0.41],
    "productivity": [1.00, 0.36, 0.21, 0.32, 0.49, -0.12, -0.10, 0.41],
    "dispersion": [0.38, 0.45, 6.09, 5.82, 0.63, -0.998, 0.87, 0.59],
    "phi = 10.6": [1.17, 0.78, 5.39, 5.00, 0.55, -0.991, 0.45, 0.43],
    "theta = 0.5": [1.31, 1.07, 4.16, 3.71, 0.53, -0.97, 0.59, 0.47],
}
IMPACTS = {
    "default": [[4.64, 4.59, 3.24, 2.87], [3.16, 2.01, 0.42, 0.026], [1.47, 1.36, 0.73, 0.54]],
    "fine": [[4.66, 4.61, 3.26, 2.87], [3.17, 2.05, 0.44, 0.027], [1.50, 1.39, 0.74, 0.55]],
}
"""From an independent solution: for each policy, under inelastic supply, SK = 12, SK = 25 and elastic supply."""
STEADY = {"default": [0.660, 3.558, 0.363, 0.157, 0.269, 0.192], "fine": [0.625, 3.573, 0.343, 0.157, 0.247, 0.193]}
LEVELS = ["liquid_assets", "illiquid_assets", "government_debt", "poor_hand_to_mouth", "wealthy_hand_to_mouth", "mpc"]


def bank_cases() -> pd.DataFrame:
    table = bank_cycles().to_pandas().drop(columns="frictionless")
    return table.assign(**{"phi = 10.6": bank_cycles(phi=10.6).moments, "theta = 0.5": bank_cycles(theta=0.5).moments})


def check(name: str, ours: object, theirs: object, within: float) -> bool:
    gap = np.abs(np.subtract(np.asarray(ours, float), np.asarray(theirs, float))).max()
    print(f"{'ok  ' if gap <= within else 'MISS'} {name}: off by {gap:.1e}, of {within:g} allowed")
    return bool(gap <= within)


def liquidity(grid: str) -> bool:
    given, twelve = (liquidity_policy(grid=grid, SK=each, SB=each, progress=print) for each in (25, 12))
    table, data, levels = given.to_pandas(), given.to_xarray(), given["steady_state"].to_series()
    table.insert(1, "SK = 12", twelve.to_pandas()["given"])
    print(given, twelve, table, sep="\n\n")
    passed = [
        check("Impacts", table.iloc[:3], IMPACTS[grid], 0.01),
        check("Steady state", levels[LEVELS], STEADY[grid], 1e-3),
        check(
            "The omitted market", [each.to_xarray().attrs["omitted_market_gap"] for each in (given, twelve)], 0, 1e-7
        ),
    ]
    if grid == "default":
        spending, patient = data["output"].sel(policy="spending"), liquidity_policy(SK=12, SB=12, gamma=0.998).impact
        passed += [
            check(
                "Illiquid return and consumption",
                levels[["illiquid_return", "consumption"]],
                [0.009480, 0.634912],
                1e-6,
            ),
            check("Intermediaries' claims", 4 * levels["liquid_claims"], 1.1873, 1e-4),
            check("The rate cut", given.impact["rate_cut"], 0.758, 1e-3),
            check("Impact multipliers", spending[:, 0] / data["spending"][0], [1.84, 1.29, 1.14], 0.01),
            check("Cumulative multipliers", spending.sum("quarter") / data["spending"].sum(), [1.99, 1.19, 0.53], 0.01),
            check(
                "Purchases less the tax cut, at gamma = 0.998", patient["purchases"] - patient["tax_cut"], 0.84, 0.01
            ),
        ]
    return all(passed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", choices=list(IMPACTS), default="default")
    grid, computed = parser.parse_args().grid, bank_cases()
    print(pd.concat({"paper": pd.DataFrame(BANK_MOMENTS, computed.index), "computed": computed}).round(3).to_string())
    sys.exit(0 if liquidity(grid) else 1)
