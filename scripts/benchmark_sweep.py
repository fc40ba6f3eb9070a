"""Sweeps of 100 and 1,000 points around the baseline, against an fsolve loop and single solves.

python scripts/benchmark_sweep.py [--device gpu]
"""

import argparse
import tempfile
from pathlib import Path
from statistics import mean

import numpy as np
from timing import fsolve_seconds, row, run_python, seconds

import kargar_model as km

RANGES = {"alpha_A": (9.0, 11.0), "gamma_A": (2.3, 2.7), "gamma_B": (5.4, 6.0)}


def axes(*sizes: int) -> dict[str, list[float]]:
    return {name: np.linspace(*RANGES[name], size).tolist() for name, size in zip(RANGES, sizes, strict=True)}


def main(device: str) -> None:
    grids = {100: axes(5, 5, 4), 1000: axes(10, 10, 10)}
    rng = np.random.default_rng(0)
    sample = [{name: float(rng.choice(values)) for name, values in grids[1000].items()} for _ in range(40)]
    with tempfile.TemporaryDirectory() as folder:
        # First, while this process is small: a child's peak starts from its parent's.
        for count, grid in grids.items():
            Path(folder, "grid.toml").write_text(
                "[sweep]\n" + "".join(f"{name} = {values}\n" for name, values in grid.items())
            )
            peak = run_python(
                "-m", "kargar_model", "sweep", "--params", "grid.toml", "--device", device, "--force", cwd=folder
            )[1]
            row(f"`kargar sweep`, {count:,} points, peak memory", peak, "GB")

        yardstick = fsolve_seconds(sample[:5])
        row("An fsolve loop, a point (sample of 5)", yardstick)
        for method in ("global", "fitted"):
            params = km.Params(method=method)
            compiling = seconds(km.sweep, params, grids[100], device=device)
            row(f"{method}, 100 points with compilation", compiling)
            single = mean(seconds(km.solve, params.replace(**point)) for point in sample)
            row(f"{method}, a single solve without statistics (sample of 40)", single)
            for count, grid in grids.items():
                each = seconds(km.sweep, params, grid, device=device, out=Path(folder, f"{method}{count}.h5")) / count
                row(
                    f"{method}, a point of {count:,}",
                    each,
                    versus=f"{yardstick / each:.0f} times fsolve's rate; {each / single:.2f} of a single solve",
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    main(parser.parse_args().device)
