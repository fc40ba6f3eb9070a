"""Lines that several summaries share."""

from kargar_model.results.result import DatasetResult


def accuracy_fact(error_estimate: float, tolerance: float) -> str:
    verdict = "within" if error_estimate <= tolerance else "ABOVE"
    return f"{error_estimate:.1e}, {verdict} the tolerance of {tolerance:g}"


def run_facts(result: DatasetResult) -> dict[str, str]:
    p = result.params
    return {
        "Paths": (
            f"{p.paths:,} × {p.quarters:,} quarters, seed {p.seed}, burn-in {p.burn_in:,}, "
            f"{p.steps_per_quarter} step(s) a quarter"
        ),
        "Solution's error": accuracy_fact(result.error_estimate, p.tolerance),
    }
