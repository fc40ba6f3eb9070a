"""`horizons` for a user's model, whose by-products name its discount factor and its cash flows."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kargar_model.analysis.horizons import YEARS, Horizons, horizons_task
from kargar_model.analysis.pricing import Claims, Process, size_of, whole
from kargar_model.analysis.study import SERIES, Study, with_reasons
from kargar_model.errors import AccuracyWarning, InputError
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.form import names_by_shock
from kargar_model.models.own.posed import Posed, internal
from kargar_model.models.own.solving import CUT_CAUTION
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import tolerance_of
from kargar_model.results.result import warned
from kargar_model.solving.model_solution import ModelSolution, checked_states, live_answer, model_header
from solvers.backends.backend import Array
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Outputs
from solvers.estimates.significance import SWAMPING
from solvers.horizons.expectations import Weight


def model_horizons(solution: ModelSolution, years: Any, state: Any, margin: str | None) -> Horizons:
    return warned(run_model_horizons(solution, YEARS if years is None else years, state, margin), depth=1)


def run_model_horizons(solution: ModelSolution, years: Any, state: Any, margin: str | None) -> Horizons:
    answer = live_answer(solution, "Horizons")
    posed = answer.fitted.posed
    if posed.form.free_sides or not posed.found.has_dynamics:
        raise InputError(
            "Horizons need the drift and diffusion of every state among the by-products, and no free edge."
        )
    margin = checked_constraint(posed, margin)
    task, states = horizons_task(years, margin), _states(solution, state)
    if state is not None:
        task["start"] = {name: value.item() for name, value in zip(solution.region, states, strict=True)}
    tolerance = max(tolerance_of(solution.params), solution.error_estimate)

    data, study = _studied(answer.fitted, states, task, tolerance, solution.error_estimate)
    messages, error = [*solution.warnings, *study.warnings], study.error
    if answer.moved is not None:
        moved = _studied(answer.moved, states, task, tolerance, 0.0)[0]
        effect = _add_effect_of_cuts(data, moved)
        study.reasons += _withhold_passage(data, moved)
        error = max(error, effect)
        if effect > 10 * tolerance:
            messages.append(
                f"The cuts move the results by horizon by up to {effect:.1e} of their size. Move them outward."
            )
    unpriced = [
        f"growth_{name} is not priced as a cash flow, since there is no by-product exposure_{name}."
        for name in _growing(posed)
        if not _has_exposure(posed, name)
    ]
    data = with_reasons(data, [*study.reasons, *unpriced], solution.error_estimate)
    attrs = model_header(solution, "horizons", messages, task) | {"error_estimate": error}
    return Horizons(data.assign_attrs(attrs, state=np.hstack(states), states=", ".join(solution.region), margin=margin))


def checked_constraint(posed: Posed, margin: str | None) -> str:
    """By default the first, or "" if the model has none."""
    constraints = posed.found.constraints
    if margin is not None and margin not in constraints:
        raise InputError(
            f"The model has no constraint {margin!r}. {suggestion(str(margin), constraints) if constraints else ''}"
        )
    return margin or next(iter(constraints), "")


def _states(solution: ModelSolution, state: Any) -> list[Array]:
    state = solution.steady_state if state is None else state
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # The effect of the cuts is measured at this state.
        arrays = (
            checked_states(solution, (), dict(state))
            if isinstance(state, Mapping)
            else checked_states(solution, np.ravel(state), {})
        )
    if arrays[0].size != 1:
        raise InputError("Horizons start from one state: give one number for each.")
    return [each.reshape(1) for each in arrays]


def _studied(
    fitted: Fitted, states: list[Array], task: dict[str, Any], tolerance: float, own_error: float
) -> tuple[xr.Dataset, Study]:
    posed, (x, y) = fitted.posed, fitted.place_near(*states)
    everywhere = outputs_at(posed, fitted.field.sample(chebyshev.gauss))
    study = Study(
        posed, fitted.field, (x[0], y[0]), _claims(posed, len(everywhere.diffusions)), task["years"], tolerance
    )
    indicator = internal(f"binding_{task['margin']}") if task["margin"] else None
    can_change = indicator is not None and len(np.unique(everywhere.quantities[indicator])) > 1
    return study.dataset(indicator, can_change, own_error), study


def _claims(posed: Posed, shocks: int) -> Claims | None:
    """None for a model that has a constraint to pass, but names no discount factor."""
    if posed.found.constraints and not any(name.startswith("price_of_risk") for name in posed.names):
        return None

    def process(drift: str, exposure: str, sign: float) -> Process:
        names = [drift, *names_by_shock(exposure, shocks)]
        if any(name not in posed.names for name in names):
            count = "one number" if shocks == 1 else f"a list with one entry for each of the {shocks} shocks"
            raise InputError(f"Horizons need the by-products {drift} and {exposure}, which is {count}.")

        def weight(outputs: Outputs) -> Weight:
            first, *others = (sign * outputs.quantities[internal(name)] for name in names)
            return Weight(first, others)

        return weight

    discount = process("interest_rate", "price_of_risk", -1.0)
    flows = [name for name in _growing(posed) if _has_exposure(posed, name)]
    return Claims(discount, {process(f"growth_{name}", f"exposure_{name}", 1.0): {name: whole} for name in flows})


def _growing(posed: Posed) -> list[str]:
    return [name.removeprefix("growth_") for name in posed.found.products if name.startswith("growth_")]


def _has_exposure(posed: Posed, flow: str) -> bool:
    """Without one, a by-product such as `growth_rate` is not meant as a cash flow."""
    return any(name in posed.names for shocks in (1, 2) for name in names_by_shock(f"exposure_{flow}", shocks))


def _withhold_passage(data: xr.Dataset, moved: xr.Dataset) -> list[str]:
    """Make the mean time NaN, in place, if it is the cuts that decide it. Returns the reason."""
    if "passage_years" not in data or np.isnan(years := data["passage_years"].item()):
        return []
    if np.isinf(years):
        is_settled = np.isinf(moved["passage_years"].item())
        data.attrs["passage"] = moved.attrs["passage"]  # The boundary may lie just beyond a cut.
    else:
        is_settled = data["passage_years_error"].item() < SWAMPING * max(years, 1.0)
    if is_settled:
        return []
    for name in ("passage_years", "passage_years_error"):
        data[name] = data[name].copy(data=np.nan)
    return ["The mean time to passage depends on where the cuts are, and may be infinite."]


def _add_effect_of_cuts(data: xr.Dataset, moved: xr.Dataset) -> float:
    """Raise each error, in place, to what moving the cuts shows. Returns the largest relative effect."""
    largest = 0.0
    for name in [each for each in (*SERIES, "passage_years") if each in data]:
        ours, theirs = data[name].values, moved[name].values
        with np.errstate(invalid="ignore"):
            effect = np.where(np.isfinite(ours), CUT_CAUTION * np.abs(theirs - ours), 0.0)
        # A number that cannot be had with the cuts moved is unconfirmed, so its error is all of it.
        effect = np.where(np.isfinite(effect), effect, 1.0 if name == "passage_probability" else np.abs(ours))
        data[f"{name}_error"] = data[f"{name}_error"].copy(data=np.maximum(data[f"{name}_error"].values, effect))
        size = 10.0 if name == "passage_probability" else size_of(name, np.nan_to_num(np.atleast_1d(data[name].values)))
        largest = max(largest, float(np.max(effect / size)))
    return largest
