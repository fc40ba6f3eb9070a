"""Reading and checking a Markov chain's numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.own.states import SAME_LEVEL, Chain
from solvers.backends.backend import Array, Floats

MAX_VALUES = 25
"""Each has a copy of every unknown, and they are solved together."""


def chain_entries(
    name: str, chain: Chain, evaluated: Callable[[Any], Any], as_number: Callable[[Any], Array]
) -> tuple[list[Array], list[Array]]:
    """Its values, and its intensities row after row. `evaluated` calls whatever is a function of the parameters."""

    def entries(given: Any) -> list[Any]:
        given = evaluated(given)
        if isinstance(given, str | set | dict):
            raise TypeError
        return list(given.to_numpy() if hasattr(given, "to_numpy") else given)

    try:
        values = [as_number(evaluated(each)) for each in entries(chain.values)]
        rows = [[as_number(evaluated(each)) for each in entries(row)] for row in entries(chain.intensities)]
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"The Chain {name} takes a list of numbers, and a list of rows of intensities, as in "
            "km.Chain([0.02, 0.07], [[0, 0.1], [0.3, 0]])."
        ) from None
    if not 2 <= len(values) <= MAX_VALUES:
        raise InputError(f"A Chain has from 2 to {MAX_VALUES} values, and {name} has {len(values)}.")
    if [len(row) for row in rows] != [len(values)] * len(values):
        raise InputError(f"{name} has {len(values)} values, so its intensities need that many rows and columns.")
    return values, [each for row in rows for each in row]


def check_chain(name: str, values: Floats, intensities: Floats) -> None:
    if not (np.isfinite(values).all() and np.diff(np.sort(values)).min() > 2 * SAME_LEVEL * np.ptp(values)):
        raise InputError(
            f"The values of {name} must be finite and must all differ, but they are {values.tolist()}. To give two "
            "regimes the same number, let the values be 0, 1, … and choose that number with xp.where."
        )
    leaving = np.where(np.eye(len(values), dtype=bool), 0.0, intensities)
    if not (np.isfinite(leaving).all() and leaving.min() >= 0):
        raise InputError(f"The intensities of {name} must be finite and not negative, off the diagonal.")
    if np.diag(intensities).min() > 0 and np.allclose(intensities.sum(axis=1), 1):
        raise InputError(
            f"The intensities of {name} look like a matrix of probabilities. Give rates a year, such as "
            "scipy.linalg.logm of a year's probabilities; if these are rates, write 0 on the diagonal."
        )


def long_run_shares(generator: Floats) -> Floats:
    """The share of time at each value. It is NaN if that depends on the start."""
    reaches = np.linalg.matrix_power((generator > 0) | np.eye(len(generator), dtype=bool), len(generator))
    if not reaches.all(axis=0).any():
        return np.full(len(generator), np.nan)
    equations = np.vstack([generator.T / np.abs(generator).max(), np.ones(len(generator))])
    return np.linalg.lstsq(equations, np.eye(len(equations))[-1])[0].clip(0) * reaches.all(axis=0)
