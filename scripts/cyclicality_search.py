"""Can dealer leverage be procyclical over the long run with a margin that binds only occasionally?

    python scripts/cyclicality_search.py [--draws 400] [--seed 0]

Solves random economies: first with the baseline's ψ of 1.5 for every type, and then with a ψ drawn for each.
"""

import argparse
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

import kargar_model as km

BOX = {
    "gamma_A": (1.2, 8), "gamma_B": (2, 20), "gamma_C": (8, 40), "psi_A": (0.5, 2.5), "psi_B": (0.5, 2.5),
    "psi_C": (0.5, 2.5), "kappa": (0.01, 0.05), "share_A": (0.01, 0.2), "share_B": (0.01, 0.2), "alpha_A": (4, 24),
}  # fmt: skip
BASE = km.Params(alpha_B=0, tolerance=1e-3)
SHOWN = ["binding_A", "cyclicality_A", "cyclicality_B", "leverage_A", "leverage_B"]


def random_economies(names: list[str], draws: int, seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    for _ in range(draws):
        values = {name: float(np.exp(rng.uniform(*np.log(BOX[name])))) for name in names}
        with suppress(km.SolveError):
            rows.append(values | km.solve(BASE.replace(**values)).long_run()["mean"][SHOWN].to_dict())
    return pd.DataFrame(rows)


def main(draws: int, seed: int) -> None:
    warnings.simplefilter("ignore", km.AccuracyWarning)
    for names in ([name for name in BOX if not name.startswith("psi")], list(BOX)):
        table = random_economies(names, draws, seed)
        opposite = table.query("cyclicality_A > 0 > cyclicality_B").sort_values("binding_A")
        print(f"Drawing {', '.join(names)}: {len(table)} of {draws} solved, {len(opposite)} with opposite cycles.")
        print("Of those, the least often constrained:", opposite.head(8).round(4).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
