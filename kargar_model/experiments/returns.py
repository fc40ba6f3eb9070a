"""What happens between the starts of two quarters: the shocks and, if the model has an endowment, the returns."""

from collections.abc import Iterable, Mapping

import numpy as np

from kargar_model.interface.glossary import Glossary
from kargar_model.interface.shocks import names_by_shock
from kargar_model.interface.solved import Endowment
from kargar_model.interface.states import free_name
from solvers.backends.backend import Floats


def giving_way(computed: Iterable[str], glossary: Glossary) -> tuple[dict[str, str], list[str]]:
    """New names for what is computed under a name that the model has too, and a warning of each."""
    keys = {name: free_name(name, glossary.names) for name in computed if name in glossary.names}
    return keys, [
        f"Your model has its own {name}, so the computed {name} is called {key}." for name, key in keys.items()
    ]


def during_each_quarter(
    endowment: Endowment | None, exact: Mapping[str, Floats], shocks: Floats
) -> dict[str, tuple[Floats, str]]:
    """With labels, from `shocks` (shocks, paths, quarters) and from the quantities around them."""
    found = {
        name: (each, f"The quarter's standardised {name.replace('_', ' ')}")
        for name, each in zip(names_by_shock("shock", len(shocks)), shocks, strict=True)
    }
    if endowment is None:
        return found
    variance = sum(each**2 for each in endowment.exposures)
    surprise = sum(exposure / 2 * each for exposure, each in zip(endowment.exposures, shocks, strict=True))
    growth = np.asarray((endowment.growth - variance / 2) / 4 + surprise)
    yields, rate = exact["dividend_yield"], exact["interest_rate"]
    # The price is D/F, and the quarter's dividends are taken by the trapezoid rule.
    total = yields[:, :-1] * (np.exp(growth) / yields[:, 1:] + (1 + np.exp(growth)) / 8) - 1
    excess = total - np.expm1((rate[:, :-1] + rate[:, 1:]) / 8)
    return found | {
        "log_dividend": (np.cumsum(growth, axis=1) - growth, "Log dividend rate at the start of the quarter"),
        "dividend_growth": (growth, "Log dividend growth over the quarter"),
        "total_return": (total, "Return over the quarter, with dividends"),
        "excess_return": (excess, "Return over the quarter, less the bond's"),
    }
