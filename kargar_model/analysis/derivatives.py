"""Exact derivatives of a solution in its parameters, by the implicit function theorem.

The collocation equations R(z, p) = 0 give dz/dp = -R_z⁻¹·R_p. The unknowns z include the free
boundaries, so their movement is part of every derivative.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.analysis.longrun_derivatives import adds_a_type, moment_derivatives, splits_a_boundary
from kargar_model.analysis.tangent import all_quantities, carried, tangent
from kargar_model.errors import AccuracyWarning, InputError, SolveError
from kargar_model.model.economy import NUMERIC_PARAMETERS
from kargar_model.model.quantities import QUANTITIES
from kargar_model.parameters.params import suggestion
from kargar_model.solving import longrun
from kargar_model.solving.accuracy import evaluate
from kargar_model.solving.boundary import boundary_parts
from kargar_model.solving.problem import system_on
from kargar_model.solving.solution import Solution, as_states
from kargar_model.solving.solver import solution_of
from solvers import chebyshev
from solvers.backend import Array, quiet_numerics
from solvers.field import Field, Sample
from solvers.linear import factorise, solve_linear

_DRIFT = [list(QUANTITIES).index(name) for name in ("drift_x", "drift_y")]


def sensitivities(solution: Solution, wrt: Sequence[str] | str | None = None) -> "Sensitivities":
    """Derivatives of a solution in the model parameters named in `wrt`; by default, in all of them."""
    names = NUMERIC_PARAMETERS if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
    for name in names:
        if name not in NUMERIC_PARAMETERS:
            raise InputError(f"There is no derivative in {name!r}. {suggestion(str(name), NUMERIC_PARAMETERS)}")
    if not names:
        raise InputError("wrt is empty: name at least one parameter.")
    return Sensitivities(
        solution_of(solution), names, np.array([[name == each for each in NUMERIC_PARAMETERS] for name in names], float)
    )


class Sensitivities:
    """Derivatives in the parameters `wrt`. Get one from `sensitivities`.

    With `elasticities=True` each method returns (∂q/∂p)·p/q in place of ∂q/∂p. A derivative that does
    not exist, such as that of a standard deviation of zero, is NaN.
    """

    def __init__(self, solution: Solution, wrt: tuple[str, ...], directions: Array) -> None:
        self.wrt = wrt
        self._solution, self._economy, self._directions = solution, solution._economy, directions
        with quiet_numerics():
            coefficients, self._shape = self._solve_linearised()
            self._h = self._at_fixed_states(coefficients)

    def __repr__(self) -> str:
        return f"Sensitivities in {', '.join(self.wrt)}\n\nAt the steady state\n{self.steady_state()}"

    def _solve_linearised(self) -> tuple[Array, Array]:
        field = self._solution._field
        system = system_on(field.layout, self._economy)
        point = system.evaluate(field.vector)
        x, y, f, label, other = point.local.arguments
        sample = Sample(x, y, f.swapaxes(0, 1), label)
        outputs = tangent(
            self._economy, sample, lambda result: [*result.rates, result.switch], self._directions, other=other
        )
        outputs[:3, :, point.local.on_seam] = 0
        rows = -system.equations(outputs.swapaxes(0, 1), np.zeros((len(self.wrt), *field.coefficients.shape)))
        jacobian = system.jacobian(point)
        for whole in (False, True):
            result = solve_linear(jacobian, factorise(jacobian, whole), rows, 1e-9)
            if result.converged:
                return system.split(result.rows)
        raise SolveError("The solution's Jacobian is nearly singular, so its derivatives cannot be trusted.")

    def _at_fixed_states(self, coefficients: Array) -> Field:
        """∂h/∂p at fixed (x, y), from its change at fixed patch coordinates less the patches' motion."""
        field = self._solution._field
        change = Field(field.layout, coefficients.reshape(-1, field.layout.size), field.shape)
        if not field.layout.shape_size:
            return change
        slopes, start, parts = field.sample(chebyshev.gauss).jets[1:3], 0, []
        for patch, series in change.series():
            n, m = patch.u.size, patch.v.size
            u, v = chebyshev.gauss(n), chebyshev.gauss(m)
            still = patch.grid_map(0 * field.shape, u, v)[:, 0]
            motion = np.array([patch.grid_map(shape, u, v)[:, 0] - still for shape in self._shape])
            moved = np.einsum("kan,ain->kin", motion, slopes[..., start : start + n * m]).reshape(-1, n, m)
            parts.append((series - chebyshev.fit_matrix(n) @ moved @ chebyshev.fit_matrix(m).T).reshape(-1, n * m))
            start += n * m
        return Field(field.layout, np.concatenate(parts, axis=1), field.shape)

    def _partials(self, sample: Sample, change: Array) -> Array:
        """(quantities, wrt, points) at fixed states, from the jets (6, wrt·3, points) of ∂h/∂p."""
        return tangent(
            self._economy,
            sample,
            all_quantities,
            self._directions,
            change.reshape(6, -1, 3, len(sample.x)).swapaxes(0, 1),
        )

    def _sample(self, x: Array, y: Array) -> Sample:
        sample = self._solution._field.at(x, y)
        return sample._replace(label=evaluate(self._economy, sample).regime)

    def _scaled(self, derivatives: Array, levels: Array, elasticities: bool) -> Array:
        """`derivatives` has `wrt` as its last axis, and `levels` its other axes."""
        if not elasticities:
            return derivatives
        values = np.array([getattr(self._economy, name) for name in self.wrt])
        with np.errstate(all="ignore"):
            return (
                derivatives * np.where(np.isinf(values), 0, values) / np.where(levels == 0, np.nan, levels)[..., None]
            )

    def at(self, x: ArrayLike, y: ArrayLike, elasticities: bool = False) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        x, y = as_states(x, y)
        flat_x, flat_y, pieces = x.ravel(), y.ravel(), [np.zeros((len(QUANTITIES), len(self.wrt), 0))]
        with quiet_numerics():
            for start in range(0, x.size, 512):
                block = flat_x[start : start + 512], flat_y[start : start + 512]
                pieces.append(self._partials(self._sample(*block), self._h.at(*block).jets))
        partials = np.concatenate(pieces, axis=2).swapaxes(1, 2).reshape(len(QUANTITIES), *x.shape, len(self.wrt))
        levels = self._solution.at(x, y) if elasticities else {}
        return {
            name: self._scaled(values, levels.get(name), elasticities)
            for name, values in zip(QUANTITIES, partials, strict=True)
        }

    def _gradient(self, x: float, y: float) -> Array:
        """Every quantity's slope in x and y: (quantities, 2)."""
        with quiet_numerics():
            sample = self._sample(np.array([x]), np.array([y]))
            steps, fixed = np.eye(2)[..., None], np.zeros((2, len(NUMERIC_PARAMETERS)))
            return tangent(self._economy, sample, all_quantities, fixed, carried(sample, steps), steps)[..., 0]

    @cached_property
    def _steady(self) -> Array:
        rest = self._solution.steady_state
        partials, gradient = np.array(list(self.at(*rest).values())), self._gradient(*rest)
        if not np.linalg.cond(gradient[_DRIFT]) < 1e10:
            raise SolveError("The steady state is not isolated, so it has no derivative.", "no_stationary_distribution")
        moves = -np.linalg.solve(gradient[_DRIFT], partials[_DRIFT])
        if gradient[_DRIFT[1], 1] > 0:  # The missing type would thrive, so the steady state would jump.
            moves[:, adds_a_type(self._economy, self._directions)] = np.nan
        return np.vstack([moves, partials + gradient @ moves])

    def steady_state(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the steady state, and of every quantity there as the steady state moves."""
        rest = self._solution.steady_state
        levels = np.array([*rest, *self._solution.at(*rest).values()], float)
        return pd.DataFrame(
            self._scaled(self._steady, levels, elasticities), list(longrun.NAMES), list(self.wrt), copy=True
        )

    def _derivatives_of(self, moments: longrun.Moments) -> Array:
        with quiet_numerics():
            return moment_derivatives(
                self._economy, self._solution._field, moments, self._directions, self._h, self._shape
            )

    @cached_property
    def _moments(self) -> Array:
        return self._derivatives_of(self._solution._long_run.moments)

    def long_run(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the long-run moments: `.loc["risk_premium", "mean"]` has one for each of `wrt`.

        A probability's derivative converges slowly where the boundary cuts off a corner. It is
        then compared with a coarser mesh's, with a warning if they differ by over 1e-3 a log parameter.
        """
        levels = self._solution.long_run().to_numpy()
        if self._solution._field.layout.corner is not None:
            changes = (self._moments - self._derivatives_of(self._solution._long_run.coarser))[longrun.BINDING, 0]
            error = np.fmax.reduce(np.abs(self._scaled(changes, np.ones(2), elasticities=True)), axis=None)
            if error > 1e-3:
                message = (
                    f"A probability's derivative in a log parameter may be off by {error:.0e}. Lower the tolerance."
                )
                warnings.warn(message, AccuracyWarning, stacklevel=2)
        columns = pd.MultiIndex.from_product([["mean", "sd"], self.wrt])
        return pd.DataFrame(
            self._scaled(self._moments, levels, elasticities).reshape(len(levels), -1),
            list(longrun.NAMES),
            columns,
            copy=True,
        )

    def free_boundary(self) -> pd.DataFrame:
        """`solution.free_boundary()`, with a column for each of `wrt`: the curve's move in x at fixed y."""
        field = self._solution._field
        if self._solution.method != "fitted":
            raise InputError('The boundary has derivatives only in a solution by method = "fitted".')
        moves = [np.zeros((0, len(self.wrt)))]
        for parts in boundary_parts(field).values():
            for patch, v in parts:
                along = patch.rail_jets(field.shape, v)[1, :, 1]
                shift = np.array(
                    [(patch.rail_jets(shape, v) - patch.rail_jets(0 * shape, v))[1, :, 0] for shape in self._shape]
                )
                moves.append((shift[:, 0] - shift[:, 1] * along[0] / along[1]).T)
        derivatives = np.where(splits_a_boundary(field, self._directions), np.nan, np.vstack(moves))
        return self._solution.free_boundary().join(pd.DataFrame(derivatives, columns=list(self.wrt)))
