"""The model against the data: the same statistics, on simulated samples of the same length."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators import cycles
from kargar_model.empirics.estimators.estimates import Drawing, Estimates, Progress, warned
from kargar_model.empirics.estimators.prediction import predict
from kargar_model.errors import InputError
from kargar_model.parameters.params import MAX_KEPT_QUARTERS
from kargar_model.readers.series import between, dated, one_of, require_quarterly, whole_number
from kargar_model.readers.simulated import simulated_arrays
from kargar_model.readers.units import PERCENT_ADVICE, unit_of

SECTORS = ("dealer", "bank")
CYCLE_QUARTERS = 195
"""Without data: as long as Nuño and Thomas's sample, 1963Q1 to 2011Q3."""
PREDICTION_QUARTERS = 108
"""Without data: 1990 to 2016."""
BURN_IN = 1000
SLOPE = "slope of returns on the dealer share"


class Observed(NamedTuple):
    values: dict[str, float]
    quarters: dict[str, int]
    """The samples' lengths, by sector and for `SLOPE`."""
    facts: dict[str, str]


def _statistics(sector: str, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From cycles (quarters, samples)."""
    spreads = {f"{sector}: s.d. of {name} (%)": 100 * found[name].std(axis=0, ddof=1) for name in cycles.NAMES}
    return spreads | {f"{sector}: corr({a}, {b})": cycles.correlation(found[a], found[b]) for a, b in cycles.PAIRS}


def _require_the_models_units(data: pd.DataFrame) -> None:
    """A slope in other units could not be set beside the model's."""
    if unit_of(data["excess_return"]) > 1:
        raise InputError(f"The excess return looks like percent, and the model's is in decimals. {PERCENT_ADVICE}")
    share = data["dealer_share"].dropna()
    if not share.between(0, 1).all():
        raise InputError(
            f"The dealer share runs from {share.min():.3g} to {share.max():.3g}, and the model's lies between 0 and 1. "
            f"{PERCENT_ADVICE}"
        )


def _observe(data: pd.DataFrame, filter: str, horizon: int, start: Any, end: Any) -> Observed:
    observed = Observed({}, {}, {})
    require_quarterly(data.index, "The comparison with the model")
    groups = {sector: [f"{sector}_assets", f"{sector}_liabilities", "gdp"] for sector in SECTORS}
    groups[SLOPE] = ["dealer_share", "excess_return"]
    for group, needed in groups.items():
        if needed[0] not in data and needed[1] not in data:
            continue
        if lacking := [name for name in needed if name not in data]:
            raise InputError(f"{', '.join(needed)} are needed together, and the data lack {', '.join(lacking)}.")
        if group == SLOPE:
            _require_the_models_units(between(data, start, end))
            fit = predict(data["excess_return"], data["dealer_share"], horizon=horizon, start=start, end=end)
            observed.values[SLOPE], observed.quarters[SLOPE] = fit.coefficients["dealer_share"], fit.observations
        else:
            window = between(data, start, end)
            fit = cycles.leverage_cycles(*(window[name] for name in needed), window.get("deflator"), filter=filter)  # type: ignore[misc]
            found = _statistics(group, {name: column.to_numpy()[:, None] for name, column in fit.cycles.items()})
            observed.values.update({name: float(value[0]) for name, value in found.items()})
            observed.quarters[group] = len(fit.cycles) + 2 * cycles.TRIMMED[filter]
        observed.facts[f"Data, {'prediction' if group == SLOPE else f'{group} cycles'}"] = fit.facts["Sample"]
    if not observed.values:
        wanted = "; or ".join(", ".join(needed) for needed in groups.values())
        raise InputError(f"The data have nothing to compare. They need the columns {wanted}.")
    return observed


def _slopes(share: np.ndarray, returns: np.ndarray, quarters: int, horizon: int) -> np.ndarray:
    moves = share[:quarters] - share[:quarters].mean(axis=0)
    ahead = sum(returns[k : quarters + k] for k in range(1, horizon + 1))
    squares = (moves**2).sum(axis=0)
    return np.asarray((moves * ahead).sum(axis=0) / np.where(squares > 1e-20, squares, np.nan))


def model_against_data(
    model: Any,
    data: pd.DataFrame | None = None,
    *,
    samples: int = 1000,
    filter: str = "bk",
    horizon: int = 4,
    start: Any = None,
    end: Any = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Estimates:
    """The cycle facts and the predictive slope in the data, beside their distributions in the model.

    Parameters
    ----------
    model
        A `Solution` or `Params`.
    data
        Quarterly. For a sector's cycles: `dealer_assets` and `dealer_liabilities`, or the same for `bank`,
        with `gdp` and optionally `deflator`. For the slope, which has no controls: `dealer_share` and
        `excess_return`, in decimals. What the data lack is shown for the model alone.
    samples
        How many samples to simulate, each as long as the data's and begun after a burn-in.
    filter, horizon, start, end
        As in `leverage_cycles` and `predict`.

    Returns
    -------
    Estimates
        `table`, with the `data`, the model's `mean`, `5%`, `median` and `95%`, the `percentile` of the data in the
        model and the sample's `quarters`; and `samples`, every simulated sample's statistics.
    """
    from kargar_model.experiments.simulation import run_simulation
    from kargar_model.studies.economy import solution_of

    filter, horizon = one_of("filter", filter, cycles.FILTERS), whole_number("horizon", horizon, 1, 1000)
    observed = Observed({}, {}, {}) if data is None else _observe(dated(data, "data"), filter, horizon, start, end)
    usual = next((observed.quarters[sector] for sector in SECTORS if sector in observed.quarters), CYCLE_QUARTERS)
    lengths = dict.fromkeys(SECTORS, usual) | {SLOPE: PREDICTION_QUARTERS} | observed.quarters
    quarters = max(lengths.values()) + horizon + 1
    samples = whole_number("samples", samples, 2, MAX_KEPT_QUARTERS // 4 // quarters)
    solution = solution_of(model, "model_against_data")
    params = solution.params.replace(paths=samples, keep_paths=samples, quarters=quarters, burn_in=BURN_IN, seed=seed)
    simulation = run_simulation(solution, params, progress=progress)
    series, messages = simulated_arrays(simulation.to_xarray()), list(simulation.warnings)

    statistics: dict[str, np.ndarray] = {}
    rows: dict[str, int] = {}
    for sector in SECTORS:
        assets, equity, gdp = (
            series[name][: lengths[sector]] for name in (f"{sector}_assets", f"{sector}_equity", "gdp")
        )
        if not (usable := (assets > 0).all(axis=0)).all():
            messages.append(
                f"{(~usable).sum()} samples are left out of the {sector} facts: its assets are not positive."
            )
        found = _statistics(sector, cycles.cycles_of(np.where(usable, assets, np.nan), equity, gdp, filter))
        statistics |= {name: np.where(usable, values, np.nan) for name, values in found.items()}
        rows |= dict.fromkeys(found, lengths[sector])
    statistics[SLOPE] = _slopes(series["dealer_share"], series["excess_return"], lengths[SLOPE], horizon)
    drawn = pd.DataFrame(statistics)
    table = pd.DataFrame({"data": pd.Series(observed.values, dtype=float).reindex(drawn.columns), "mean": drawn.mean()})
    table["5%"], table["median"], table["95%"] = drawn.quantile([0.05, 0.5, 0.95]).to_numpy()
    table["percentile"] = (100 * drawn.le(table["data"]).sum() / drawn.count()).where(table["data"].notna())
    table["quarters"] = pd.Series(rows | {SLOPE: lengths[SLOPE]})
    facts = observed.facts | {
        "Model": f"{samples:,} samples, each after {BURN_IN:,} quarters of burn-in",
        "Solution's error estimate": f"{solution.error_estimate:.1e}",
        "Filter": cycles.FILTERS[filter],
        "Slope": f"of the next {horizon} quarters' excess returns, with no controls",
    }
    shown = table if data is not None else table.drop(columns=["data", "percentile"])
    draw = Drawing("against_data", table)
    tables = {"Statistics": shown}
    return warned(
        Estimates("Model against data", facts, tables, {"table": table}, messages, None, draw, {"samples": drawn})
    )
