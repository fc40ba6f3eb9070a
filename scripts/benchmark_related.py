"""The related models' whole commands: against a later run of `solve`, and a second run against the first.

python scripts/benchmark_related.py
"""

import os
from statistics import median
from tempfile import TemporaryDirectory

from timing import row, run_python


def main(folder: str) -> None:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}

    def kargar(line: str) -> tuple[float, float]:
        return run_python("-m", "kargar_model", *line.split(), "--force", cwd=folder, env=environment)

    runs = [(kargar("solve --params baseline")[0], kargar("related bank-cycles")[0]) for _ in range(8)]
    solve, banks = map(median, zip(*runs[1:], strict=True))
    row("A later run of `solve`", solve)
    row("`bank-cycles`, very first run", runs[0][1], versus=f"{runs[0][1] / solve:.2f} of that")
    row("`bank-cycles`", banks, versus=f"{banks / solve:.2f} of that")

    first, memory = kargar("related liquidity-policy")
    row("`liquidity-policy`, first run", first, versus=f"peak {memory:.2f} GB")
    for setting in ("shock_persistence=0.7", "friction=diversion"):
        later, memory = kargar(f"related liquidity-policy --set {setting}")
        row(f"With {setting}", later, versus=f"{later / first:.3f} of the first; peak {memory:.2f} GB")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(scratch)
