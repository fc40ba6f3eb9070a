"""What the benchmarks share: timing, peak memory, the fsolve yardstick and the table of ratios."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

from fsolve_baseline import solve_with_fsolve

from kargar_model.errors import AccuracyWarning


def seconds(function: Callable[..., object], *arguments: Any, **options: Any) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        start = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - start


def fsolve_seconds(changes: Sequence[dict[str, float]] = ({}, {"gamma_A": 2.45}, {"gamma_A": 2.55})) -> float:
    return median(seconds(solve_with_fsolve, each) for each in changes)


def run_python(*arguments: str, **options: Any) -> tuple[float, float]:
    """The seconds and peak gigabytes of a new Python process. Unix only."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def row(label: str, value: float, unit: str = "s", versus: str = "") -> None:
    print(f"| {label} | {value:.3g} {unit} | {versus} |", flush=True)
