"""Small objects to pickle, and the numbers that a program reads from each.

The package's own objects are pickled as `pickle.dumps` would. The tables inside them are written as calls to the
public constructors of pandas and xarray, whose own pickles need not load in another version of those libraries.
"""

import io
import pickle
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
    return pickles | {name: _pickled(item) for name, item in made.items()}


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
}


def read_numbers(name: str, item: Any) -> dict[str, list[Any]]:
    return {key: np.ravel(np.asarray(value)).tolist() for key, value in READINGS[name](item).items()}
