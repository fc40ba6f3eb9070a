"""What a sweep with `compare` records of each economy."""

from typing import Any

from kargar_model.interface.solved import Solved
from kargar_model.models.kargar.quantities import DERIVED
from kargar_model.studies.comparison import MODELS, run_comparison
from kargar_model.studies.economy import solution_of

_LABELS = {
    "simulated_sd_heterogeneous": ("S.d. of the risk premium along a path", "1/year"),
    "simulated_sd_representative": ("S.d. of the risk premium along a path, representative model", "1/year"),
    "heterogeneity_variance": ("Share of variance due to heterogeneity", "1"),
    "heterogeneity_variance_se": ("Share of variance due to heterogeneity, standard error", "1"),
    "heterogeneity_sd": ("Share of s.d. due to heterogeneity", "1"),
    "heterogeneity_sd_se": ("Share of s.d. due to heterogeneity, standard error", "1"),
}


def with_comparison(statistics: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """A sweep's variables with attributes. The ratios follow the comparison, whose columns so keep their places."""
    ratios = {name: each for name, each in statistics.items() if name.startswith(DERIVED)}
    compared = {name: {"long_name": label, "units": unit} for name, (label, unit) in _LABELS.items()}
    return {name: each for name, each in statistics.items() if name not in ratios} | compared | ratios


def compared(solved: Solved) -> tuple[dict[str, Any], tuple[str, ...]]:
    """With the comparison's warnings."""
    solution = solution_of(solved)
    comparison = run_comparison(solution, solution.params.replace(keep_paths=0), hold_y=False)
    record = {f"simulated_sd_{model}": float(comparison["risk_premium_sd"].sel(model=model).mean()) for model in MODELS}
    for kind, (share, error) in comparison.shares.iterrows():
        record |= {f"heterogeneity_{kind}": share, f"heterogeneity_{kind}_se": error}
    return record, comparison.warnings
