"""What the package raises, and warns with."""

import sys
import warnings

_ON_THE_WAY = ("kargar_model", "functools", "contextlib")
"""The packages whose frames lie between a user's call and a warning."""


class KargarError(Exception):
    """The base of every error that the package raises on purpose."""


class InputError(KargarError, ValueError):
    """A parameter, argument or file cannot be used. The command line exits with status 2."""


class SolveError(KargarError, RuntimeError):
    """No trustworthy solution was found. The command line exits with status 3.

    `cause` is one of "no_finite_price", "vanishing_consumption", "no_unique_regime",
    "not_converging", "no_stationary_distribution" and "target_out_of_reach"; or, for the related models,
    "constraint_may_be_slack" and "no_unique_stable_solution".
    """

    def __init__(self, message: str, cause: str = "not_converging") -> None:
        super().__init__(message)
        self.cause = cause


class AccuracyWarning(UserWarning):
    """A result is kept, but is less accurate than was asked for."""


class InputWarning(UserWarning):
    """An input can be used, but is probably not what was meant."""


class DataWarning(UserWarning):
    """Part of the data was left out, or an estimate from them is in doubt."""


def warn(message: str) -> None:
    """An `AccuracyWarning`, at the line of the user's own code that led to it."""
    frame, level = sys._getframe(1), 2
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _ON_THE_WAY:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
