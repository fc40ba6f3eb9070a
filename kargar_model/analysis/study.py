"""Prices and first passage by horizon, as one dataset with errors and warnings, for any model."""

from typing import Any

import numpy as np
import xarray as xr

from kargar_model.analysis.pricing import at_once, size_of, term_structures
from kargar_model.errors import SolveError
from kargar_model.interface.claims import Claims
from kargar_model.interface.solved import VARIANT_CAUTION
from kargar_model.results.labels import lower_first
from kargar_model.results.reasons import WORDS, sentences
from solvers.adaptive.long_run import MAX_ERROR
from solvers.backends.backend import Array, Floats, quiet_numerics
from solvers.equations.model import Model
from solvers.estimates.significance import SWAMPING, Reason, is_swamped
from solvers.fields import Field
from solvers.horizons.expectations import Estimate, Outlook

SERIES = {
    "bond_yield": ("Real yield", "1/year"),
    "bond_premium": ("Bond risk premium", "1/year"),
    "strip_price": ("Strip price over dividends", "1"),
    "strip_premium": ("Strip risk premium", "1/year"),
    "passage_probability": ("Chance of passage", "probability"),
    "exposure_elasticity": ("Shock-exposure elasticity", "1"),
    "price_elasticity": ("Shock-price elasticity", "1"),
    "terminal_price_elasticity": ("Price elasticity, shock at the horizon", "1"),
}
MEAN_TIME = ("Mean years to passage", "1")
BY_CASH_FLOW = ("exposure_elasticity", "price_elasticity")


class Study:
    """All that `horizons` computes, for any model. `place` is the state, on the engine's square."""

    def __init__(
        self,
        model: Model,
        field: Field,
        place: tuple[float, float],
        claims: Claims | None,
        years: list[float],
        tolerance: float,
    ) -> None:
        self._claims, self._years = claims, np.array(years)
        self._is_later = self._years > 0
        times = self._years[self._is_later] if self._is_later.any() else np.ones(1)
        # Each derivative, and the jump with which a probability starts, costs a digit.
        self._outlook = Outlook(model, field, place, times, min(10 * tolerance, 0.01))
        self._passage_tolerance = min(100 * tolerance, 0.01)
        self.warnings: list[str] = []
        self.reasons: list[str] = []
        """Why some results are missing."""
        self.error = np.nan

    def _along_years(self, later: Floats, first: Array) -> Floats:
        values = np.empty((len(self._years), *later.shape[1:]))
        values[self._is_later], values[~self._is_later] = later[: self._is_later.sum()], first
        return values

    def dataset(self, indicator: str | None, can_change: bool, own_error: float) -> xr.Dataset:
        """`own_error` is the solution's. `can_change` says whether the `indicator` differs anywhere."""
        data, self.error = (
            xr.Dataset(coords={"years": ("years", self._years, {"long_name": "Horizon in years"})}),
            own_error,
        )
        with quiet_numerics():
            if self._claims is not None:
                self._add_prices(data, self._claims, own_error)
            passage = {} if indicator is None else self._passage(indicator, can_change, own_error)
        if passage:
            _add(data, "passage_probability", ["years"], *passage["probability"])
            _add(data, "passage_years", [], *passage["mean"])
            data.attrs["passage"] = passage["way"]
        data = data[[each for name in (*SERIES, "passage_years") for each in (name, f"{name}_error") if each in data]]
        if data.sizes.get("shock", 1) > 1:
            return data.assign_coords(shock=np.arange(1, data.sizes["shock"] + 1))
        return data.isel(shock=0, missing_dims="ignore")

    def _add_prices(self, data: xr.Dataset, claims: Claims, own_error: float) -> None:
        found, first = term_structures(self._outlook, claims), at_once(self._outlook, claims)
        self.error = max(found.worst, own_error)
        if not found.worst < max(MAX_ERROR, 10 * own_error):
            raise SolveError(
                "The prices by horizon are not converging. They may not exist, as when the interest rate or the price "
                "of risk is unbounded at an edge. Otherwise, try shorter horizons or another state."
            )
        if found.worst > self._outlook.tolerance:
            self.warnings.append(f"The prices by horizon have an estimated error of {found.worst:.1e}.")
        if claims.flows:
            data.coords["cash_flow"] = [name for shares in claims.flows.values() for name in shares]
        for name, values in found.values.items():
            dims = ["years", *(["cash_flow"] if name in BY_CASH_FLOW else []), "shock"][: values.ndim]
            error = self._along_years(found.errors[name], 0.0) + own_error * size_of(name, values)
            _add(data, name, dims, self._along_years(values, first[name]), error)

    def _passage(self, indicator: str, can_change: bool, own_error: float) -> dict[str, Any]:
        binds, nothing = self._outlook.outputs.quantities[indicator][0], np.zeros(len(self._years))
        if not can_change:
            way = "always binds" if binds else "never binds"
            return {"way": way, "probability": (nothing, nothing), "mean": (np.inf, 0.0)}
        found: Estimate = self._outlook.passage(indicator, self._passage_tolerance)
        chance, error = found.values["probability"], found.errors["probability"] + own_error
        mean, mean_error = found.values["mean"], found.errors["mean"] + own_error * abs(found.values["mean"])
        if found.worst > self._passage_tolerance:
            self.warnings.append(
                f"First passage is short of the tolerance: a chance may be off by {error.max():.1e}, "
                f"and the mean time by {mean_error:.2g} years."
            )
        if not mean_error < max(MAX_ERROR, 2 * own_error) * max(mean, 1.0):
            mean = mean_error = np.nan
            self.reasons.append("The mean time to passage is too long, or too uncertain, to resolve.")
        is_resolved = error < max(MAX_ERROR, 2 * own_error)
        if not is_resolved.all():
            self.reasons.append("The chance of passage is not resolved at some horizons.")
        possible = _rising(self._outlook.times, np.where(is_resolved, chance, np.nan)).clip(0, 1)
        error = error + np.where(is_resolved, np.abs(possible - chance), 0.0)
        return {
            "way": "leave" if binds else "enter",
            "probability": (self._along_years(possible, 0.0), self._along_years(error, 0.0)),
            "mean": (np.maximum(mean, 0), mean_error + np.maximum(-mean, 0)),
        }


def _rising(times: Floats, chances: Floats) -> Floats:
    """A chance of passage cannot fall. Short horizons are the hardest, so each is capped by the longer ones."""
    order = np.argsort(-times)
    capped = np.empty_like(chances)
    capped[order] = np.fmin.accumulate(chances[order])
    return np.where(np.isnan(chances), np.nan, capped)


def with_reasons(data: xr.Dataset, reasons: list[str], estimate: float) -> xr.Dataset:
    """Without the numbers that their errors swamp, and with an attribute that says why any are missing."""
    data, missing = data.copy(), []
    for name in [each for each in SERIES if each in data]:
        values, errors = data[name].values, data[f"{name}_error"].values
        scale = 1.0 if name == "passage_probability" else size_of(name, np.nan_to_num(values))
        is_lost = is_swamped(values, errors, scale, estimate) & ~np.isnan(values)
        if is_lost.any():
            data[name] = data[name].where(~is_lost)
            missing.append((lower_first(SERIES[name][0]), WORDS[Reason.SWAMPED]))
    return data.assign_attrs(reasons="\n".join([*reasons, *sentences(missing)]))


def _add(data: xr.Dataset, name: str, dims: list[str], values: Array, errors: Array) -> None:
    label, unit = SERIES.get(name, MEAN_TIME)
    data[name] = (dims, values, {"long_name": label, "units": unit})
    data[f"{name}_error"] = (dims, errors, {"long_name": f"{label}, estimated error", "units": unit})


def withhold_passage(data: xr.Dataset, moved: xr.Dataset) -> list[str]:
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


def add_effect_of_cuts(data: xr.Dataset, moved: xr.Dataset) -> float:
    """Raise each error, in place, to what moving the cuts shows. Returns the largest relative effect."""
    largest = 0.0
    for name in [each for each in (*SERIES, "passage_years") if each in data]:
        ours, theirs = data[name].values, moved[name].values
        with np.errstate(invalid="ignore"):
            effect = np.where(np.isfinite(ours), VARIANT_CAUTION * np.abs(theirs - ours), 0.0)
        # A number that cannot be had with the cuts moved is unconfirmed, so its error is all of it.
        effect = np.where(np.isfinite(effect), effect, 1.0 if name == "passage_probability" else np.abs(ours))
        data[f"{name}_error"] = data[f"{name}_error"].copy(data=np.maximum(data[f"{name}_error"].values, effect))
        size = 10.0 if name == "passage_probability" else size_of(name, np.nan_to_num(np.atleast_1d(data[name].values)))
        largest = max(largest, float(np.max(effect / size)))
    return largest
