"""Lines that several summaries share."""

from kargar_model.results.result import DatasetResult

PATHS = "{paths:,} × {quarters:,} quarters, seed {seed}, burn-in {burn_in:,}, {steps_per_quarter} step(s) a quarter"


def accuracy_fact(error_estimate: float, tolerance: float) -> str:
    verdict = "within" if error_estimate <= tolerance else "ABOVE"
    return f"{error_estimate:.1e}, {verdict} the tolerance of {tolerance:g}"


def run_facts(result: DatasetResult) -> dict[str, str]:
    p = result.params
    return {
        "Paths": PATHS.format(**p.model_dump()),
        "Solution's error": accuracy_fact(result.error_estimate, p.tolerance),
    }
