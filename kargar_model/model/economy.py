"""The model's parameters as plain numbers, in the form that compiled code takes."""

from typing import NamedTuple

import numpy as np

from kargar_model.parameters.params import Params
from solvers.backend import Array


class Economy(NamedTuple):
    gamma_A: Array
    gamma_B: Array
    gamma_C: Array
    psi_A: Array
    psi_B: Array
    psi_C: Array
    rho: Array
    mu_D: Array
    sigma_D: Array
    kappa: Array
    share_A: Array
    share_B: Array
    alpha_A: Array
    alpha_B: Array
    max_leverage_A: Array
    max_leverage_B: Array
    exact_entry: Array
    """1 for the exact entry rule, 0 for the paper's."""

    @classmethod
    def unpack(cls, vector: Array) -> "Economy":
        # Python's floats are several times quicker than NumPy's scalars.
        return cls(*(vector.tolist() if isinstance(vector, np.ndarray) else vector))

    @property
    def gamma(self) -> tuple[Array, Array, Array]:
        return self.gamma_A, self.gamma_B, self.gamma_C

    @property
    def psi(self) -> tuple[Array, Array, Array]:
        return self.psi_A, self.psi_B, self.psi_C

    @property
    def alpha(self) -> tuple[Array, Array]:
        return self.alpha_A, self.alpha_B

    @property
    def max_leverage(self) -> tuple[Array, Array]:
        return self.max_leverage_A, self.max_leverage_B

    @property
    def only_y(self) -> float | None:
        """0 if no dealers are born and 1 if no banks are: y is then that number for ever."""
        if self.share_A == 0:
            return 0.0
        return 1.0 if self.share_B == 0 else None


NUMERIC_PARAMETERS = Economy._fields[:-1]


def economy_of(params: Params) -> Economy:
    values = {name: getattr(params, name) for name in NUMERIC_PARAMETERS}
    return Economy(**values, exact_entry=float(params.entry == "exact"))
