import warnings
from pathlib import Path

import pytest

import kargar_model as km
from kargar_model.custom.gallery.habit import model as habit
from kargar_model.related import bank_cycles, liquidity_policy
from kargar_model.results.files import as_result

STORED = Path(__file__).parents[1] / "data" / "format_1"


@pytest.fixture(scope="session")
def every_kind(baseline):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        own = habit.solve()
        results = {
            "horizons": km.horizons(baseline),
            "sensitivities": km.sensitivities(baseline),
            "path": km.follow(baseline, [-1, -2, 0.5] * 20),
            "three axes": km.sweep(
                km.load_params("no_margin"), {"alpha_A": [40, 0], "max_leverage_A": [9, 10], "share_A": [0.04, 0.05]}
            ),
            "points": km.sweep(km.load_params("no_margin"), [{"gamma_A": 2}, {"psi_C": 1.4, "entry": "exact"}]),
            "own": own,
            "own paths": km.simulate(own, paths=20, quarters=40),
            "own sensitivities": km.sensitivities(own),
            "own horizons": km.horizons(own, [1, 10]),
            "own sweep": habit.sweep({"gamma": [2, 2.2]}),
            "banks": bank_cycles(change={"sigma": 0.0253}),
            "liquidity": liquidity_policy(grid="test"),
        }
    results |= {f"stored {path.stem}": path for path in sorted(STORED.glob("*.h5"))}
    return {name: as_result(each) for name, each in results.items()}
