"""The model's parameters as plain numbers, in the form that compiled code takes."""

from typing import NamedTuple

from solvers.backends.backend import Array


class Primitives(NamedTuple):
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


NUMERIC_PARAMETERS = Primitives._fields[:-1]
