"""Kargar's economy as the engine sees it."""

from types import ModuleType
from typing import Self

import numpy as np

from kargar_model._version import engine_digest
from kargar_model.errors import SolveError
from kargar_model.models.kargar import diagnosis
from kargar_model.models.kargar.equilibrium import equilibrium, slopes_of
from kargar_model.models.kargar.portfolio import count_equilibria
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS, Primitives
from kargar_model.models.kargar.quantities import BINDING, DERIVED, MEASURED, QUANTITIES
from kargar_model.parameters.params import Params
from solvers.backends.backend import Array, namespace
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model, Outputs
from solvers.estimates.accuracy import inspect

PULL = 0.05
"""Per year: near the rate at which x reverts, so that neither direction makes a layer."""
SOURCES = tuple(
    f"{__package__}.{name}" for name in ("diagnosis", "economy", "equilibrium", "portfolio", "primitives", "quantities")
)
"""What the compiled equations are made from, beside the engine."""


class Economy(Primitives, Model):
    __slots__ = ()

    fields = 3
    quantities = tuple(QUANTITIES)
    measured = MEASURED
    indicators = BINDING
    unchecked = DERIVED

    @classmethod
    def unpack(cls, vector: Array) -> Self:
        # Python's floats are several times quicker than NumPy's scalars.
        return cls(*(vector.tolist() if isinstance(vector, np.ndarray) else vector))

    @property
    def parameters(self) -> Array:
        return namespace(*self).array(self, float)

    def with_parameters(self, parameters: Array) -> Self:
        return self.unpack(parameters)

    @property
    def identity(self) -> str:
        return engine_digest(*SOURCES)

    def outputs(
        self, xp: ModuleType, x: Array, y: Array, f: Array, regime: Array = None, other: Array = None
    ) -> Outputs:
        result = equilibrium(xp, self, x, y, f, regime, other)
        q = result.quantities
        # An economy with one kind of intermediary stays on an edge, although the other kind might thrive
        # if it existed. Pulling y to that edge gives its long run from any start, and leaves the edge as it is.
        edge = self._only_y(xp)
        drift = q["drift_x"], xp.where(xp.isnan(edge), q["drift_y"], PULL * (edge - y))
        diffusion = q["diffusion_x"], xp.where(xp.isnan(edge), q["diffusion_y"], 0.0)
        return Outputs(result.rates, q, drift, [diffusion], result.regime, result.switch, result.residuals)

    def _only_y(self, xp: ModuleType) -> Array:
        """0 if no dealers are born and 1 if no banks are, since y is then that number for ever; otherwise NaN."""
        return xp.where(self.share_A == 0, 0.0, xp.where(self.share_B == 0, 1.0, np.nan))

    def constants(self, xp: ModuleType) -> dict[str, Array]:
        edge = self._only_y(xp)
        still = xp.where(xp.isnan(edge), np.nan, 0.0)
        return {"y": edge, "drift_y": still, "diffusion_y": still}

    @property
    def usual_state(self) -> tuple[Array, Array]:
        """The shares of the population."""
        x_bar = self.share_A + self.share_B
        return x_bar, self.share_A / x_bar

    def residual_weight(self, xp: ModuleType, x: Array, y: Array) -> Array:
        """Discounts the residual near the places where the equations divide by a distance.

        They are x = 0 under exact entry, and the corner owned by a type whose leverage is limited to 1.
        The state leaves each in a time proportional to that distance, so only the product has any effect.
        """
        weight = xp.where(self.exact_entry > 0, xp.minimum(1, x / (self.share_A + self.share_B)), 1.0)
        for i, share in enumerate((y, 1 - y)):
            is_limited_to_one = xp.maximum(self.alpha[i] * self.sigma_D, 1 / self.max_leverage[i]) > 1 - 1e-9
            weight = weight * xp.where(is_limited_to_one, 1 - x * share, 1.0)
        return weight

    def rate_scale(self, xp: ModuleType, outputs: Outputs) -> Array:
        return xp.maximum(abs(outputs.quantities["interest_rate"]), abs(outputs.quantities["dividend_yield"]))

    def count_regimes(self, xp: ModuleType, x: Array, y: Array, f: Array) -> tuple[Array, Array]:
        return count_equilibria(self, slopes_of(xp, self, x, y, f), xp)

    def part_way(self, share: float) -> Self:
        """All preferences move from those of the type with the safest price to their own."""
        safest = int(np.argmax(diagnosis.one_type_yields(self)))
        gamma, psi = self.gamma[safest], self.psi[safest]
        moved = {}
        for i, name in enumerate("ABC"):
            moved[f"gamma_{name}"] = gamma * (self.gamma[i] / gamma) ** share
            moved[f"psi_{name}"] = psi + share * (self.psi[i] - psi)
        return self._replace(**moved)

    def check_possible(self) -> None:
        diagnosis.check_possible(self)

    def check_stationary(self) -> None:
        diagnosis.require_entry(self)

    def explain(self, failure: Failure) -> SolveError:
        inspections = [inspect(self, field) for field in failure.evidence]
        match failure.stage:
            case Stage.CONVERGENCE:
                return diagnosis.likeliest_cause(self, inspections, failure.detail)
            case Stage.REGIMES:
                return diagnosis.regime_failure(inspections[0]) or SolveError(failure.detail, "no_unique_regime")
            case Stage.GLOBAL_ORDER:
                return SolveError(f'{failure.detail} Use method = "fitted", which does, or a higher order.')
            case Stage.STEADY_STATE:
                return SolveError(failure.detail, "no_stationary_distribution")
            case Stage.MOMENTS:
                return SolveError(f"{failure.detail} Simulate the economy instead.")
        return SolveError(failure.detail)


def economy_of(params: Params) -> Economy:
    values = {name: getattr(params, name) for name in NUMERIC_PARAMETERS}
    return Economy(**values, exact_entry=float(params.entry == "exact"))
