import warnings
from functools import cache
from pathlib import Path

import pytest

import kargar_model as km
from kargar_model.custom.gallery.habit import model as habit
from kargar_model.related import bank_cycles, liquidity_policy
from kargar_model.results.files import as_result

STORED = Path(__file__).parents[1] / "data" / "format_1"


@cache
def _own(**parameters):
    return habit.solve(parameters=parameters)


def _calibrated():
    target = {"quantity": "risk_premium", "statistic": "steady_state", "value": 0.009}
    return km.calibrate(km.load_params("no_margin"), {"gamma_C": (5, 30)}, [target])


def _recipes(solved):
    """For each kind, how to get one result and another of a different economy."""
    return {
        "solution": (lambda: STORED / "solution.h5", solved),
        "simulation": (lambda: STORED / "simulation.h5", lambda: km.simulate(solved("tight_margin"), paths=20)),
        "comparison": (lambda: STORED / "comparison.h5", lambda: km.compare(solved("tight_margin"), paths=20)),
        "crisis": (lambda: STORED / "crisis.h5", lambda: km.crisis(solved("tight_margin"), paths=20, quarters=8)),
        "deleveraging": (lambda: STORED / "deleveraging.h5", lambda: km.deleverage(solved("no_margin"), 0.2)),
        "sweep": (lambda: STORED / "sweep.h5",),
        "calibration": (lambda: STORED / "calibration.h5", _calibrated),
        "horizons": (lambda: km.horizons(solved()), lambda: km.horizons(solved("tight_margin"), [1, 10])),
        "sensitivities": (lambda: km.sensitivities(solved()), lambda: km.sensitivities(solved("no_margin"))),
        "path": (
            lambda: km.follow(solved(), [-1, -2, 0.5] * 20),
            lambda: km.follow(solved("tight_margin"), [-1, 2]),
        ),
        "model_solution": (_own, lambda: _own(gamma=2.2)),
        "model_simulation": (
            lambda: km.simulate(_own(), paths=20, quarters=40),
            lambda: km.simulate(_own(gamma=2.2), paths=20, quarters=40),
        ),
        "model_sensitivities": (lambda: km.sensitivities(_own()), lambda: km.sensitivities(_own(gamma=2.2))),
        "bank_cycles": (lambda: bank_cycles(change={"sigma": 0.0253}), lambda: bank_cycles(theta=0.5)),
        "liquidity_policy": (lambda: liquidity_policy(grid="test"), lambda: liquidity_policy(grid="test", SK=10)),
    }


@pytest.fixture(scope="session")
def of_kind(solved):
    """A result by its kind, made when it is first asked for. A kind that has no recipe fails every test of it."""

    @cache
    def made(kind, number):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", km.AccuracyWarning)
            return as_result(_recipes(solved)[kind][number]())

    def get(kind, other=False):
        result = made(kind, int(other))
        assert result.kind == kind
        return result

    return get


@pytest.fixture(scope="session")
def other_shapes():
    """Results that are shown in another way than the first of their kind."""
    free = km.load_params("no_margin")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        return {
            "three axes": km.sweep(free, {"alpha_A": [40, 0], "max_leverage_A": [9, 10], "share_A": [0.04, 0.05]}),
            "points": km.sweep(free, [{"gamma_A": 2}, {"psi_C": 1.4, "entry": "exact"}]),
            "own horizons": km.horizons(_own(), [1, 10]),
            "other own horizons": km.horizons(_own(gamma=2.2), [1, 10]),
            "own sweep": habit.sweep({"gamma": [2, 2.2]}),
        }
