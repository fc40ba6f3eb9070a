"""Which derivatives of a user's model do not exist, or are in doubt."""

from typing import TYPE_CHECKING

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.derivatives import Linearisation
from kargar_model.models.own.differences import mismatched
from kargar_model.models.own.rests import is_on_an_edge
from kargar_model.models.own.roughness import roughness_of
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.moments import Moments

if TYPE_CHECKING:
    from kargar_model.models.own.solved import SolvedModel


class OwnLinearisation(Linearisation):
    solved: "SolvedModel"

    def __init__(self, solved: "SolvedModel", directions: Floats) -> None:
        with solved.fitted.posed.form.differentiating():
            super().__init__(solved, directions)

    def of_moments(self, moments: Moments) -> Floats:
        """A mean changes as a jump moves, which the derivatives show only if `s.binds` has declared it."""
        result = super().of_moments(moments)
        if self.solved.answer is not None:  # The other solutions only give the errors.
            result[roughness_of(self.solved.fitted).jumps] = np.nan
        return result

    def _of_steady_state(self) -> Floats:
        """A state that rests against an edge stays there."""
        fitted, place = self.solved.fitted, self.solved.to_unit(self.solved.rest[:, None])
        is_held = is_on_an_edge(fitted, place[:, 0].round(12))
        if not any(is_held):
            return super()._of_steady_state()
        if not all(is_held):
            raise SolveError(
                "The steady state is on an edge, along which it is not differentiated.", "no_stationary_distribution"
            )
        with quiet_numerics():
            return self.solved.evaluated(self._on_square, self.solved.rest[:, None])[..., 0]

    def of_free_edge(self) -> tuple[float, Floats]:
        with quiet_numerics():
            moves = self._linearised.at(np.array([0.5]), np.array([0.5]))[-1, :, 0]
        return self.solved.record["free_edge"], moves

    def doubts(self, names: tuple[str, ...]) -> list[str]:
        is_apart = mismatched(self.solved.fitted, self._linearised)
        if not is_apart.any():
            return []
        return [
            f"The derivatives in {', '.join(np.array(names)[is_apart])} are not to be trusted: the function changes "
            "otherwise than its operations' derivatives say. It may jump, or have a bisection that no Newton step "
            "follows."
        ]
