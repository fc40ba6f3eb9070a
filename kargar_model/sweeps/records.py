"""What a sweep keeps of one point."""

from collections.abc import Mapping, Sequence
from typing import Any

from kargar_model.analysis.long_run import moment_table
from kargar_model.errors import SolveError
from kargar_model.models.kargar.quantities import BINDING, DERIVED, HEADLINE, NAMES
from kargar_model.results.reasons import MOMENT_COLUMNS, WORDS
from kargar_model.solving.solution import Solution, solved_of
from solvers.estimates.significance import Measured, Reason
from solvers.fields.storing import layout_to_json

Record = dict[str, Any]
SUMMARISED = ("x", "y", *HEADLINE)
STATISTICS = {
    f"{name}_{kind}": (kind, NAMES.index(name))
    for name in SUMMARISED + BINDING + DERIVED
    for kind in ("steady", "mean", "sd")
    if kind != "sd" or name not in BINDING
}
"""By a variable of the result: its kind of statistic, and its row among `NAMES`."""
MOMENT_ERRORS = {
    f"{name}_error": (MOMENT_COLUMNS.index(kind), row) for name, (kind, row) in STATISTICS.items() if kind != "steady"
}
"""By a variable of the result: its place among the errors of the means and then of the standard deviations."""


def failure_record(error: SolveError) -> Record:
    return {"status": "failed", "cause": error.cause, "message": str(error)}


def statistics(**by_kind: Sequence[float]) -> Record:
    """From `steady`, `mean` or `sd`, each in the order of `NAMES`."""
    return {name: float(by_kind[kind][row]) for name, (kind, row) in STATISTICS.items() if kind in by_kind}


def moment_statistics(moments: Measured) -> Record:
    """With their errors, and the reasons for any NaN."""
    (mean, sd), errors = moments.values.tolist(), moments.errors.tolist()
    record = statistics(mean=mean, sd=sd) | {name: errors[kind][row] for name, (kind, row) in MOMENT_ERRORS.items()}
    if moments.reasons.any():
        reasons = {name.removesuffix("_error"): moments.reasons[place] for name, place in MOMENT_ERRORS.items()}
        record["reasons"] = reasons_text(reasons)
    return record


def reasons_text(reasons: Mapping[str, int]) -> str:
    """A line for each statistic that is NaN."""
    return "\n".join(f"{name}: {WORDS[Reason(reason)]}" for name, reason in reasons.items() if reason)


def verdict(is_accurate: bool, messages: list[str]) -> Record:
    return {"status": "solved" if is_accurate else "inaccurate", "message": "\n".join(dict.fromkeys(messages))}


def record_of(solution: Solution, compare: bool) -> Record:
    """With its statistics computed here, on the host. One that cannot be had leaves a cause, and those before it."""
    solved, messages = solved_of(solution), list(solution.warnings)
    record: Record = {
        "error_estimate": solution.error_estimate,
        "residual": solution.residual,
        "unstable_regime": solved.unstable_regime,
        "layout": layout_to_json(solved.field.layout),
        "vector": solved.field.vector,
        "solution_warnings": "\n".join(messages),
    }
    is_accurate = solution.error_estimate <= solution.params.tolerance
    try:
        rest = solution.steady_state
        record |= statistics(steady=[*rest, *solution.at(*rest).values()])

        record |= moment_statistics(moment_table(solved).measured)
        record["long_run_error"], record["probability_error"] = solved.long_run_errors
        if solved.long_run_warnings:
            messages += solved.long_run_warnings
            is_accurate = False

        if compare:
            record |= _compared(solution, messages)
    except SolveError as error:
        record["cause"] = error.cause
        messages.append(str(error))
    return record | verdict(is_accurate, messages)


def _compared(solution: Solution, messages: list[str]) -> Record:
    from kargar_model.studies.comparison import MODELS, run_comparison

    comparison = run_comparison(solution, solution.params.replace(keep_paths=0), hold_y=False)
    messages += comparison.warnings
    record = {f"simulated_sd_{model}": float(comparison["risk_premium_sd"].sel(model=model).mean()) for model in MODELS}
    for kind, (share, error) in comparison.shares.iterrows():
        record |= {f"heterogeneity_{kind}": share, f"heterogeneity_{kind}_se": error}
    return record
