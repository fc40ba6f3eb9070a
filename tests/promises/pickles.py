"""Small objects to pickle, and the numbers that a program reads from each.

The package's own objects are pickled as `pickle.dumps` would. The tables inside them are written as calls to the
public constructors of pandas and xarray, whose own pickles need not load in another version of those libraries.
"""

import io
import pickle
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from made_data import funding_economy

STATES = ([0.1, 0.25, 0.7], [0.3, 0.6, 0.9])


class _PortablePickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, xr.Dataset):
            return xr.Dataset.from_dict, (item.to_dict(data="array"),)
        if isinstance(item, pd.DataFrame):
            return pd.DataFrame, (item.to_numpy().tolist(), item.index, item.columns)
        if isinstance(item, pd.Series):
            return partial(pd.Series, name=item.name), (item.tolist(), item.index)
        if isinstance(item, pd.MultiIndex):
            return partial(pd.MultiIndex.from_tuples, names=list(item.names)), (item.tolist(),)
        if isinstance(item, pd.Index):
            return partial(pd.Index, name=item.name), (item.tolist(),)
        if isinstance(item, BaseException):  # Once imported, Dask would add the traceback, with the recorder's paths.
            return item.__reduce__()
        return NotImplemented


def _pickled(item: Any) -> bytes:
    stream = io.BytesIO()
    _PortablePickler(stream, protocol=4).dump(item)
    return stream.getvalue()


def make_pickles() -> dict[str, bytes]:
    import kargar_model as km
    from kargar_model import empirics

    params = km.Params(alpha_A=12, order=8, tolerance=1e-2, paths=20, quarters=12)
    solution = km.solve(params)
    pickles = {"params": _pickled(params), "solution": _pickled(solution)}
    solution.long_run(), solution.steady_state, solution.free_boundary()
    _, _, returns, shocks = funding_economy(40, assets=5)
    target = {"quantity": "risk_premium", "statistic": "steady_state", "value": 0.011}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        made = {
            "solution_with_caches": solution,
            "sweep": km.sweep(params, {"alpha_A": [10, 40]}),
            "comparison": km.compare(solution),
            "crisis": km.crisis(solution, quarters=4, paths=20),
            "deleveraging": km.deleverage(solution, 0.1),
            "calibration": km.calibrate(params, {"gamma_C": (10, 20)}, [target]),
            "sensitivities": km.sensitivities(km.solve(params), ["gamma_C"]),
            "estimates": empirics.two_pass(returns / 100, pd.DataFrame(shocks / 100, columns=["demand", "supply"])),
        }
    try:
        km.solve(params.replace(alpha_A=40))
    except km.SolveError as error:
        made["solve_error"] = error
    return pickles | {name: _pickled(item) for name, item in made.items()} | _second_release(solution)


def _second_release(solution: Any) -> dict[str, bytes]:
    """The kinds that 0.2.0 added. A user's model is pickled by the names of its functions, here the gallery's."""
    from kargar_model.custom.simulation import run_model_simulation

    import kargar_model as km
    from kargar_model import related
    from kargar_model.custom.gallery import default, disasters, habit, intermediaries

    own = disasters.model.solve(1e-3)
    pickles = {"model": _pickled(disasters.model), "model_solution": _pickled(own)}
    own.long_run(), own.steady_state
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore", km.AccuracyWarning)
        own.save(f"{folder}/own.h5")
        made = {
            "model_solution_with_caches": own,
            "model_solution_from_a_file": km.load(f"{folder}/own.h5"),
            "model_solution_with_a_constraint": intermediaries.model.solve(1e-3),
            "model_solution_with_a_free_edge": default.model.solve(1e-3),
            "model_sensitivities": km.sensitivities(disasters.model.solve(1e-3), ["gamma"]),
            "model_simulation": run_model_simulation(own, paths=4, quarters=8),
            "model_sweep": disasters.model.sweep({"beta": [0.012, 0.02]}, tolerance=1e-3, at={"lam": 0.05}),
            "model_horizons": km.horizons(habit.model.solve(1e-3), years=[1, 5]),
            "cut_solution": km.solve(km.Params(alpha_B=12, tolerance=1e-2)),
            "horizons": km.horizons(solution, years=[1, 5]),
            "path": km.follow(solution, [-1.2, 0.3]),
            "bank_cycles": related.bank_cycles(),
            "liquidity_policy": related.liquidity_policy(grid="test"),
        }
    return pickles | {name: _pickled(item) for name, item in made.items()}


def _of_disasters(solution: Any) -> dict[str, Any]:
    return {
        "gamma": solution.params["gamma"],
        "error_estimate": solution.error_estimate,
        "price_dividend_ratio": solution.at(lam=[0.02, 0.1])["price_dividend_ratio"],
        "steady_state": solution.steady_state["lam"],
        "long_run": solution.long_run().loc["lam", ["mean", "sd"]],
    }


def _of_solution(solution: Any) -> dict[str, Any]:
    x, y = solution.steady_state
    return {
        "alpha_A": solution.params.alpha_A,
        "method": solution.method,
        "error_estimate": solution.error_estimate,
        "risk_premium": solution.at(*STATES)["risk_premium"],
        "leverage_A": solution.at(*STATES)["leverage_A"],
        "steady_state": [x, y],
        "long_run": solution.long_run().loc["risk_premium", ["mean", "sd"]],
        "free_boundary": solution.free_boundary()["x"].max(),
    }


READINGS: dict[str, Callable[[Any], dict[str, Any]]] = {
    "params": lambda params: {"alpha_A": params.alpha_A, "order": params.replace(rho=0.002).order},
    "solution": _of_solution,
    "solution_with_caches": _of_solution,
    "sweep": lambda sweep: {
        "status": sweep["status"],
        "mean": sweep["risk_premium_mean"].sel(alpha_A=10),
        "risk_premium": sweep.solution(alpha_A=10).at(*STATES)["risk_premium"],
    },
    "comparison": lambda comparison: {"shares": comparison.shares.loc["variance"].iloc[:2]},
    "crisis": lambda crisis: {"risk_premium": crisis["risk_premium"].isel(statistic=0)},
    "deleveraging": lambda result: {"after": result["after"].sel(quantity=["leverage_A", "risk_premium"])},
    "calibration": lambda calibration: {"gamma_C": calibration.params.gamma_C},
    "sensitivities": lambda derivatives: {
        "risk_premium": derivatives.at(*STATES)["risk_premium"],
        "steady_state": derivatives.steady_state().loc["x"],
        "long_run": derivatives.long_run().loc["risk_premium", "mean"],
    },
    "estimates": lambda estimates: {"prices": estimates.prices, "names": list(estimates.to_dict()["prices"])},
    "solve_error": lambda error: {"cause": error.cause, "message": str(error)},
    "model": lambda model: {"gamma": model.parameters["gamma"], "solved": model.solve(1e-9).at(lam=0.1)["h"]},
    "model_solution": _of_disasters,
    "model_solution_with_caches": _of_disasters,
    "model_solution_from_a_file": _of_disasters,
    "model_solution_with_a_constraint": lambda solution: {
        name: solution.at(x=[0.05, 0.3])[name].astype(float) for name in ("premium", "binding_equity")
    },
    "model_solution_with_a_free_edge": lambda solution: {"edge": solution.edges["delta"], "E": solution.at(0.1)["E"]},
    "model_sensitivities": lambda derivatives: {
        "h": derivatives.at(lam=[0.02, 0.1])["h"],
        "steady_state": derivatives.steady_state().loc["g"],
        "long_run": derivatives.long_run().loc["g", "mean"],
    },
    "model_simulation": lambda paths: {"mean": paths["lam_mean"]},
    "model_sweep": lambda sweep: {"status": sweep["status"], "h": sweep["h_at"], "beta": sweep.params["beta"]},
    "model_horizons": lambda result: {"premium": result["strip_premium"]},
    "cut_solution": lambda solution: {name: solution.at(*STATES)[name] for name in ("risk_premium", "leverage_B")},
    "horizons": lambda result: {"yields": result["bond_yield"], "passage": result.passage_years},
    "path": lambda path: {"risk_premium": path["risk_premium"]},
    "bank_cycles": lambda result: {"moments": list(result.moments.values())[:4]},
    "liquidity_policy": lambda result: {"impact": list(result.impact.values())},
}


def read_numbers(name: str, item: Any) -> dict[str, list[Any]]:
    return {key: np.ravel(np.asarray(value)).tolist() for key, value in READINGS[name](item).items()}
