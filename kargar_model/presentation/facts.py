"""Lines and labels that several views share."""

import tomllib
from typing import Any

import numpy as np

from kargar_model.parameters.values import tolerance_of
from kargar_model.results.digits import error_for_sampling, supported
from kargar_model.results.labels import PERCENT
from kargar_model.results.result import DatasetResult, dataset_of
from kargar_model.results.table import Table

PATHS = "{paths:,} × {quarters:,} quarters, seed {seed}, burn-in {burn_in:,}, {steps_per_quarter} step(s) a quarter"
MOMENTS = {"mean": "Mean", "sd": "Standard deviation"}
PATH_STATISTICS = "Each path's mean and s.d., averaged over paths (se: standard error)"
SUPPORTED = "Digits that the error estimate does not support are left out."
SAMPLED = "No digit is shown beyond the first of the sampling error."


def accuracy_fact(error_estimate: float, tolerance: float) -> str:
    verdict = "within" if error_estimate <= tolerance else "ABOVE"
    return f"{error_estimate:.1e}, {verdict} the tolerance of {tolerance:g}"


def options_of(result: DatasetResult) -> dict[str, Any]:
    """With the settings of its run, which are among its parameters or in its task."""
    return result.params.model_dump() | tomllib.loads(dataset_of(result).attrs.get("task_toml", ""))


def run_facts(result: DatasetResult) -> dict[str, str]:
    return {
        "Paths": PATHS.format_map(options_of(result)),
        "Solution's error": accuracy_fact(result.error_estimate, tolerance_of(result.params)),
    }


def percent(value: float, relative_error: float = 0.0, error: float = 0.0) -> str:
    """A decimal, as a percentage for a sentence."""
    text = supported(PERCENT * value, PERCENT * max(error, np.nan_to_num(relative_error) * abs(value)))
    return text if text == "undefined" else f"{text}%"


def sample_in_words(paths: int, quarters: int) -> str:
    return f"{paths:,} simulated path{'s' * (paths != 1)} of {quarters:,} quarters"


def path_statistics(frame: Any, rows: Any, sample: str, relative_error: float) -> Table:
    """`frame` has the columns mean, mean_se, sd and sd_se."""
    return Table(
        frame,
        f"The mean and the standard deviation along each of {sample}, averaged over the paths. {SAMPLED}",
        rows,
        MOMENTS | {"mean_se": "Standard error", "sd_se": "Standard error"},
        error_for_sampling(frame[[f"{name.removesuffix('_se')}_se" for name in frame]].to_numpy()),
        relative_error,
        decimals=4,
        caption="Simulated moments",
    )
