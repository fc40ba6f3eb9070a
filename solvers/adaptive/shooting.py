"""Algebraic fields that obey equations of first order in one state, solved node by node from their upwind end.

Such an equation can have a pole in the slope, as an amplification of risk does. A step of the whole grid can jump
over that pole, but a node that starts from its neighbour's value does not.
"""

import numpy as np

from solvers.backends.backend import Floats, Integers
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model

MAX_STEPS, SETTLED = 20, 1e-10
MOVED = 1e-6
INSIDE = 1e-9
"""The first node is taken this far from its end, where a condition might replace the equations."""
_SHARES = np.array([1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.12, 0.04, 0.005])


class Shooting:
    """The other fields keep their `jets` (fields, 6, nodes)."""

    def __init__(self, model: Model, x: Floats, jets: Floats, from_the_top: bool) -> None:
        self._model, self._x, self._jets, self._rows = model, x, jets, np.array(model.algebraic)
        self._order = np.arange(len(x))[:: -1 if from_the_top else 1]
        self._upwind = np.arange(len(x))
        self._upwind[self._order[1:]] = self._order[:-1]
        steps = x - x[self._upwind]
        self._inverse_steps = 1 / np.where(steps == 0, np.inf, steps)

    def marched(self) -> Floats:
        """Every field's values (fields, nodes), with the nodes solved one after another."""
        values = self._jets[:, 0].copy()
        for nodes in self._order[:, None]:
            values[np.ix_(self._rows, nodes)] = self._solved(nodes, values)
        return values

    def checked(self) -> Floats:
        """The same, from values that meet the equations, perhaps on another branch at some nodes."""
        values, nodes = self._jets[:, 0].copy(), self._order
        for _ in self._order:
            before, found = values[np.ix_(self._rows, nodes)], self._solved(nodes, values)
            values[np.ix_(self._rows, nodes)] = found
            has_moved = (np.abs(found - before) > MOVED * np.abs(before)).any(axis=0)
            if not len(nodes := np.flatnonzero(np.isin(self._upwind, nodes[has_moved]))):
                break
        return values

    def _linearised(self, nodes: Integers, neighbours: Floats, tried: Floats) -> tuple[Floats, Floats]:
        """The residuals (nodes, trials, rows) and their Jacobians, at the values `tried`, of that same shape."""
        kernel, rows, trials = compiled_for(self._model).kernel, self._rows, tried.shape[1]
        jets, inverse_steps = self._jets[..., nodes].repeat(trials, axis=-1), self._inverse_steps[nodes].repeat(trials)
        jets[rows, 0], jets[rows, 3] = tried.reshape(-1, len(rows)).T, 0
        jets[rows, 1] = (tried - neighbours[:, None]).reshape(-1, len(rows)).T * inverse_steps
        x = self._x[nodes].repeat(trials).clip(INSIDE, 1 - INSIDE)
        arguments = self._model.parameters, x, np.full(len(x), 0.5), jets
        regimes = kernel.regimes(*arguments)
        weights = kernel.coefficients(*arguments, regimes)[np.ix_(rows, rows)]
        jacobians = np.moveaxis(weights[:, :, 0] + inverse_steps * weights[:, :, 1], -1, 0)
        residuals = kernel.residuals(*arguments, regimes)[rows].T
        return residuals.reshape(tried.shape), np.nan_to_num(jacobians).reshape(*tried.shape, len(rows))

    def _solved(self, nodes: Integers, values: Floats) -> Floats:
        """Newton's method. It takes the longest part of a step that contracts, and keeps the Jacobian's orientation."""
        neighbours = values[np.ix_(self._rows, self._upwind[nodes])].T
        found, active = neighbours.copy(), np.arange(len(nodes))
        residual, jacobian = (each[:, 0] for each in self._linearised(nodes, neighbours, neighbours[:, None]))
        for _ in range(MAX_STEPS):
            is_regular = np.abs(np.linalg.det(jacobian)) > 0
            inverse = np.linalg.inv(np.where(is_regular[:, None, None], jacobian, np.eye(len(self._rows))))
            step = -(inverse @ residual[..., None])[..., 0]
            goes_on = is_regular & (np.abs(step).max(axis=1) > SETTLED * np.abs(found[active]).max(axis=1))
            if not len(active := active[goes_on]):
                break
            step, inverse = step[goes_on, None], inverse[goes_on, None]
            tried = found[active, None] + step * _SHARES[:, None]
            residuals, jacobians = self._linearised(nodes[active], neighbours[active], tried)
            remaining = np.abs(inverse @ residuals[..., None]).max(axis=(2, 3))
            is_good = (remaining <= (1 - _SHARES / 2) * np.abs(step).max(axis=2)) & (
                np.linalg.det(jacobians @ inverse) > 0
            )
            is_good = np.logical_and.accumulate(is_good[:, ::-1], axis=1)[:, ::-1]  # Or it may have crossed a pole.
            best = np.arange(len(active)), np.where(is_good.any(axis=1), is_good.argmax(axis=1), -1)
            found[active], residual, jacobian = tried[best], residuals[best], jacobians[best]
        return found.T
