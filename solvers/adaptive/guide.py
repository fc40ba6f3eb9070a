"""A first solution by monotone finite differences and implicit steps in pseudo-time, from a model's function alone.

It is crude, but it follows the horizon as it lengthens, and so reaches the stable solution from far away, over steep
ends and kinks. Each equation's coefficient b on its own slope is evaluated with the forward and with the backward
difference. The slope is the forward one where that b is positive, the backward one where its b is negative, and
otherwise the blend at which b is zero. As much of the central difference is kept as the diffusion leaves monotone.

G. Barles and P. Souganidis, "Convergence of Approximation Schemes for Fully Nonlinear Second Order Equations",
Asymptotic Anal. 4(3), 1991.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from solvers.adaptive.shooting import Shooting
from solvers.backends.backend import Floats
from solvers.bases.chain import ChainAxis
from solvers.collocation.relaxation import Linear, frozen_inertia, relax, with_algebra_met
from solvers.collocation.sparse import SparseLU
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model
from solvers.patches.joints import Entries

Line = Floats | ChainAxis
"""The places of a grid along one state. A state that the problem lacks has a single one."""
CAREFUL_STEPS = {1: 100, 2: 30}
_FACTORS = 2.0 ** np.linspace(-12, 12, 97)


def graded_line(widest: float, narrowest: tuple[float, float], growth: float, has_ends: Sequence[bool]) -> Floats:
    """Steps that grow geometrically from each end. An end with no condition may be singular, and has no point."""
    sides = [first * growth ** np.arange(max(np.log(widest / first), 0) / np.log(growth)) for first in narrowest]
    between = 1 - sum(each.sum() for each in sides)
    count = int(np.ceil(between / widest))
    places = np.cumsum([0, *sides[0], *[between / count] * count, *sides[1][::-1]])
    places[-1] = 1
    if not has_ends[0]:
        places[0] = places[1] / 2
    if not has_ends[1]:
        places[-1] = (1 + places[-2]) / 2
    return places


class _Stencil(NamedTuple):
    """Sums over some neighbours of each node."""

    neighbours: np.ndarray
    """Shape (neighbours, nodes)."""
    weights: Floats

    def of(self, values: Floats) -> Floats:
        return np.einsum("fkn,kn->fn", values[:, self.neighbours] - values[:, None], self.weights)

    def times(self, factors: Floats) -> Entries:
        rows = np.broadcast_to(np.arange(len(factors)), self.neighbours.shape)
        values = self.weights * factors
        kept = values != 0
        return Entries(rows[kept], self.neighbours[kept], values[kept])

    def after(self, other: "_Stencil") -> "_Stencil":
        neighbours = other.neighbours[:, self.neighbours]
        weights = other.weights[:, self.neighbours] * self.weights
        return _Stencil(*(each.reshape(-1, each.shape[-1]) for each in (neighbours, weights)))


class _Differences(NamedTuple):
    """Along one state. At an end, both first differences are the one that exists."""

    forward: _Stencil
    backward: _Stencil
    second: _Stencil
    central_share: Floats
    """Of the forward difference in the central one."""
    steps: Floats
    outward: Floats
    """-1 at the low end, 1 at the high end, and otherwise 0."""

    @classmethod
    def along(cls, places: Floats, index: np.ndarray, number: int) -> "_Differences":
        """`index` numbers the grid's nodes, and has this state as its axis `number`."""
        own, last, steps = np.arange(len(places)), len(places) - 1, np.diff(places)

        def spread(values: Floats) -> Floats:
            return np.broadcast_to(np.expand_dims(values, 1 - number), index.shape).ravel()

        def stencil(neighbours: list[np.ndarray], weights: list[Floats]) -> _Stencil:
            nodes = [index.take(each, axis=number).ravel() for each in neighbours]
            return _Stencil(np.array(nodes), np.array([spread(each) for each in weights]))

        ahead, behind, middle = own.clip(0, last - 1), (own - 1).clip(0), own.clip(1, last - 1)
        above, below = (2 / (steps[middle - k] * (steps[middle] + steps[middle - 1])) for k in (0, 1))
        return cls(
            stencil([ahead + 1, ahead], [1 / steps[ahead], -1 / steps[ahead]]),
            stencil([behind + 1, behind], [1 / steps[behind], -1 / steps[behind]]),
            stencil([middle + 1, middle, middle - 1], [above, -above - below, below]),
            spread(steps[behind] / (steps[ahead] + steps[behind])),
            spread(np.maximum(steps[ahead], steps[behind])),
            spread(1.0 * (own == last) - (own == 0)),
        )

    @property
    def central(self) -> _Stencil:
        weights = [self.forward.weights * self.central_share, self.backward.weights * (1 - self.central_share)]
        return _Stencil(np.vstack([self.forward.neighbours, self.backward.neighbours]), np.vstack(weights))

    def forward_share(self, ahead: Floats, behind: Floats, diffusion: Floats, is_upwind: bool) -> Floats:
        """From the coefficient on the slope, with the forward difference and with the backward one."""
        ahead, behind = np.nan_to_num(ahead, nan=-1e300), np.nan_to_num(behind, nan=1e300)
        goes_forward = (ahead > 0) & (ahead > -behind)
        at_rest = np.nan_to_num(behind / (behind - ahead), nan=0.5).clip(0, 1)
        share = np.where(goes_forward, 1.0, np.where(behind < 0, 0.0, at_rest))
        if is_upwind:
            return share
        speed = np.maximum(np.abs(ahead), np.abs(behind))
        centred = np.nan_to_num(2 * diffusion / (speed * self.steps)).clip(0, 1)
        return centred * self.central_share + (1 - centred) * share


class Differenced:
    """A model's equations on a grid. If it `is_upwind`, no central difference stands for a first derivative."""

    def __init__(self, model: Model, lines: Sequence[Line], is_upwind: bool = False) -> None:
        self.model, self.lines, self._is_upwind = model, lines, is_upwind
        self.places = [line.places if isinstance(line, ChainAxis) else line for line in lines]
        self.x, self.y = (each.ravel() for each in np.meshgrid(*self.places, indexing="ij"))
        self.inertia = model.inertia(self.x, self.y)
        self._directions: dict[tuple[int, int], float] | None = None
        self._is_rate = self.inertia == 1
        index = np.arange(len(self.x)).reshape([len(each) for each in self.places])
        self.along = [
            _Differences.along(line, index, number)
            for number, line in enumerate(lines)
            if not isinstance(line, ChainAxis) and len(line) > 1
        ]
        self._fixed = {3 + 2 * number: each.second for number, each in enumerate(self.along)}
        """By entry of the jet, the stencils that depend on no direction."""
        if len(self.along) == 2:
            self._fixed[4] = self.along[0].central.after(self.along[1].central)
        if isinstance(chain := lines[1], ChainAxis):
            self._fixed[2] = _Stencil(index.T.repeat(chain.size, axis=1), np.tile(chain.generator.T, len(index)))

    def _coefficients(self, jets: Floats) -> tuple[Floats, np.ndarray]:
        kernel, arguments = compiled_for(self.model).kernel, (self.model.parameters, self.x, self.y, jets)
        regimes = kernel.regimes(*arguments)
        return kernel.coefficients(*arguments, regimes), regimes

    def jets(self, values: Floats) -> tuple[Floats, list[Floats]]:
        """With shape (fields, 6, nodes); and along each state, the share of the forward difference in the slopes."""
        forward = np.zeros((len(values), 6, len(self.x)))
        forward[:, 0] = values
        for entry, stencil in self._fixed.items():
            forward[:, entry] = stencil.of(values)
        backward = forward.copy()
        for number, each in enumerate(self.along):
            forward[:, 1 + number], backward[:, 1 + number] = each.forward.of(values), each.backward.of(values)
        if self._directions is None:
            self._directions = self._one_way(forward)
        for (field, entry), direction in self._directions.items():
            forward[field, entry] = backward[field, entry] = (forward if direction else backward)[field, entry]

        ahead, behind = (np.einsum("iikn->kin", self._coefficients(each)[0]) for each in (forward, backward))
        shares = []
        for k, each in enumerate(self.along, start=1):
            diffusion = np.minimum(ahead[1 + 2 * k], behind[1 + 2 * k])
            shares.append(each.forward_share(ahead[k], behind[k], diffusion, self._is_upwind))
            for field in (field for field, entry in self._directions if entry == k):
                shares[-1][field] = self._directions[field, k]
            forward[:, k] = shares[-1] * forward[:, k] + (1 - shares[-1]) * backward[:, k]
            has_diffusion = (diffusion[:, each.second.neighbours[1]] != 0) | ~self._is_rate
            for field, is_leaving in enumerate((ahead[k] * each.outward > 0) & ~has_diffusion):
                if (nodes := np.flatnonzero(is_leaving)).size:
                    forward[field, k, nodes] = self._slopes_at_rest(forward, field, k, nodes)
        return forward, shares

    def _one_way(self, jets: Floats) -> dict[tuple[int, int], float]:
        """An algebraic equation of first order is integrated from one end: 0 for the low one, and 1 for the high.

        It may have a pole in the slope, beyond which the other difference would seem to be the upwind one. So the end
        is chosen once, and at a slope of zero.
        """
        found: dict[tuple[int, int], float] = {}
        if rows := list(self.model.algebraic):
            level = jets.copy()
            level[rows, 1:3] = 0
            weights = np.nan_to_num(self._coefficients(level)[0])
            for field, entry in product(rows, range(1, 1 + len(self.along))):
                signs = np.sign(weights[field, field, entry])
                if abs(signs.sum()) > np.abs(signs).sum() / 2 and not weights[field, field, 1 + 2 * entry].any():
                    found[field, entry] = float(signs.sum() > 0)
        return found

    def shooting_at(self, vector: Floats) -> Shooting | None:
        """With one state, if some algebraic equation is integrated from an end."""
        if not self.model.algebraic or len(self.places[1]) > 1:
            return None
        jets = self.jets(vector.reshape(self.model.fields, -1))[0]
        directions = list((self._directions or {}).values())
        return Shooting(self.model, self.x, jets, from_the_top=bool(directions[0])) if directions else None

    def mended(self, vector: Floats) -> Floats:
        """With the algebraic equations met, if one is of first order. The others' rates can be far off until then."""
        if (shooting := self.shooting_at(vector)) is None:
            return vector
        near = with_algebra_met(self.frozen(0.0), vector)
        return (shooting.marched() if near is None else (self.shooting_at(near) or shooting).checked()).ravel()

    def frozen(self, inertia: float) -> "Differenced":
        """With that inertia in the algebraic equations, and with no other field free to move."""
        return self.with_inertia(frozen_inertia(self.inertia, self.model.algebraic, inertia))

    def _slopes_at_rest(self, jets: Floats, field: int, entry: int, nodes: np.ndarray) -> Floats:
        """A state with no shocks must not be steered off the grid: the nearest slopes that hold it still, if any."""
        tried = jets[..., nodes].repeat(len(_FACTORS), axis=-1)
        tried[field, entry] *= np.tile(_FACTORS, len(nodes))
        x, y, kernel = (
            self.x[nodes].repeat(len(_FACTORS)),
            self.y[nodes].repeat(len(_FACTORS)),
            compiled_for(self.model).kernel,
        )
        arguments = self.model.parameters, x, y, tried
        drifts = kernel.coefficients(*arguments, kernel.regimes(*arguments))[field, field, entry].reshape(
            len(nodes), -1
        )
        shares = drifts[:, :-1] / (drifts[:, :-1] - drifts[:, 1:])
        roots = np.where((shares >= 0) & (shares <= 1), _FACTORS[:-1] + shares * np.diff(_FACTORS), np.inf)
        nearest = roots[np.arange(len(nodes)), np.abs(np.log(roots)).argmin(axis=1)]
        return jets[field, entry, nodes] * np.where(np.isfinite(nearest), nearest, 1.0)

    def linearised(self, vector: Floats) -> Linear | None:
        jets, shares = self.jets(vector.reshape(self.model.fields, -1))
        weights, regimes = self._coefficients(jets)
        rates = compiled_for(self.model).kernel.residuals(self.model.parameters, self.x, self.y, jets, regimes).ravel()
        if not (np.isfinite(rates).all() and np.isfinite(weights).all()):
            return None

        size, parts = len(self.x), []
        for i, j in np.ndindex(weights.shape[:2]):
            block = [Entries(np.arange(size), np.arange(size), weights[i, j, 0])]
            block += [stencil.times(weights[i, j, entry]) for entry, stencil in self._fixed.items()]
            for k, (each, share) in enumerate(zip(self.along, shares, strict=True), start=1):
                block += [each.forward.times(weights[i, j, k] * share[j])]
                block += [each.backward.times(weights[i, j, k] * (1 - share[j]))]
            parts.append(Entries.joined(block).shifted(i * size, j * size))
        entries, own = Entries.joined(parts), np.arange(len(vector))

        def solver(length: float) -> Callable[[Floats], Floats]:
            damped = Entries.joined([entries, Entries(own, own, -self.inertia.ravel() / length)])
            factors = SparseLU(damped, len(vector), is_a_stencil=True)
            return lambda residual: factors.solve(-residual[None])[0]

        return Linear(rates, solver)

    def stored(self, change: Floats) -> Floats:
        return self.inertia.ravel() * change

    def size_of(self, change: Floats, vector: Floats) -> float:
        values = np.abs(vector.reshape(self.model.fields, -1))
        scale = values + np.median(values, axis=1, keepdims=True) + 1e-6 * values.max(axis=1, keepdims=True) + 1e-3
        return float((np.abs(change) / scale.ravel()).max())

    def with_inertia(self, inertia: Floats) -> "Differenced":
        changed = copy.copy(self)
        changed.inertia = inertia
        return changed


class Guide(NamedTuple):
    places: list[Floats]
    values: Floats
    """Shape (fields, along x, along y)."""
    converged: bool

    def interpolant(self) -> Callable[[Floats, Floats], Floats]:
        """A cubic spline along each state. A chain, or a state that is lacking, is read at its nearest place."""
        from scipy.interpolate import RectBivariateSpline, make_interp_spline

        along_x, along_y = self.places
        if len(along_y) > 1 and not np.allclose(along_y, (np.arange(len(along_y)) + 0.5) / len(along_y)):
            splines = [RectBivariateSpline(along_x, along_y, each, bbox=[0, 1, 0, 1]) for each in self.values]
            return lambda x, y: np.array([each.ev(x, y) for each in splines])
        spline = make_interp_spline(along_x, self.values.swapaxes(0, 1))
        return lambda x, y: spline(x)[np.arange(len(x)), :, np.abs(y[:, None] - along_y).argmin(axis=1)].T


def guide_on(
    equations: Differenced,
    start: Callable[[Floats, Floats], Floats],
    tolerance: float = 1e-5,
    max_steps: int = 80,
    is_hasty: bool = False,
) -> Guide | None:
    """None if no step can be taken from the `start`. If it `is_hasty`, failed steps are not retaken with care."""
    first = start(equations.x, equations.y).ravel()
    shooting, careful_steps = equations.shooting_at(first), CAREFUL_STEPS[len(equations.along)]
    if shooting is not None:
        first = shooting.marched().ravel()
    elif equations.model.algebraic:  # They settle first, since until they do the others' rates may be absurd.
        settled = relax(equations.frozen(1.0), first, tolerance, careful_steps, is_careful=True)
        first = first if settled is None else settled.vector

    found = None if shooting else relax(equations, first, tolerance, max_steps)
    if found is None or not (found.converged or is_hasty):
        again = relax(equations, first, tolerance, careful_steps, is_careful=True)
        found = again if found is None or (again is not None and again.converged) else found
    if found is None:
        return None
    shape = [len(each) for each in equations.places]
    return Guide(equations.places, found.vector.reshape(-1, *shape), found.converged)
