"""Two sweeps of 200 points, each of which crosses from one pattern of binding margins to others.

python scripts/pattern_lines.py cap|banks
"""

import argparse
import time
from collections import Counter

import kargar_model as km

LINES = {
    "cap": (km.Params(), {"max_leverage_A": {"start": 1.5, "stop": 3, "num": 200}}),
    "banks": (km.Params(psi_B=1.6), {"gamma_C": {"start": 15, "stop": 16.5, "num": 200}}),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("line", choices=list(LINES))
    params, axis = LINES[parser.parse_args().line]
    start = time.perf_counter()

    def show(done: int, total: int) -> None:
        print(f"{done} of {total} after {time.perf_counter() - start:.0f} s", flush=True)

    table = km.sweep(params, axis, coefficients=False, progress=show).to_pandas()
    print(dict(Counter(table["status"])))
    print(table[["error_estimate", "long_run_error", "probability_error"]].max())
    print(table.query("status != 'solved' or message != ''")[["status", "message"]].to_string())
