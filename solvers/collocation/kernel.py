"""Forward-mode automatic differentiation of the pointwise part of a collocation system."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import Array, Backend, namespace
from solvers.backends.native.pointwise import CHUNK as CHUNK
from solvers.backends.native.pointwise import Pointwise, by_chunks
from solvers.bases.jets import map_weights, to_patch_weights, to_physical


class Local(NamedTuple):
    """All that the equations need to know at each node."""

    X: Array
    Y: Array
    f: Array
    """Jets (fields, 6, nodes) in (x, y)."""
    label: Array
    other: Array
    across: Array

    @property
    def arguments(self) -> tuple[Array, ...]:
        return self.X[0], self.Y[0], self.f, self.label, self.other

    @property
    def on_seam(self) -> Array:
        return (self.across != 0).any(axis=0)


class Kernel:
    """A problem, given as two functions that are elementwise in arrays from `xp`, NumPy or JAX.

        equations(xp, parameters, x, y, f, label, other) -> (residuals, switch)
        choose(xp, parameters, x, y, f) -> label

    `f[i]` is field i's jet in (x, y). `label` says which regime's equations hold; on a layout that
    leaves it open, `choose` finds it. `switch` is zero where `label` gives way to `other`. Residual i
    should read as a rate of change of field i: the preconditioner and the pseudo-time steps rely on it.

    `localise` takes the jets (fields, 6, nodes) of the fields and of x and y, in patch coordinates;
    and `tags` (4, nodes): label, other label, and the direction across a seam, which is zero
    elsewhere. The outputs are each field's residual, or its slope across the seam, then the switch.
    An `algebraic` field keeps its residual on both sides of a seam.
    """

    def __init__(
        self,
        fields: int,
        equations: Callable[..., Any],
        choose: Callable[..., Array] | None = None,
        identity: str | None = None,
        algebraic: tuple[int, ...] = (),
    ) -> None:
        self.fields, self.algebraic = fields, algebraic
        self._equations = equations
        self._choose = choose

        def compiled(function: Callable[..., list[Array]]) -> Pointwise:
            return Pointwise(function, identity and f"{identity} {function.__name__}")

        self._compiled = compiled(self._differentiate)
        self._coefficients = compiled(self._in_jets)
        self._to_physical = compiled(_physical_jets)
        self._labels = compiled(self._chosen)
        self._values = compiled(self._outputs)
        self._chain_rule = compiled(_chain_rule)

    def localise(
        self, backend: Backend, parameters: Array, jets: Array, map_jets: Array, tags: Array, choose: bool
    ) -> Local:
        X, Y = map_jets
        (f,) = self._to_physical(parameters, jets, map_jets)
        label, other = tags[0].astype(int), tags[1].astype(int)
        if choose:
            label = self.regimes(parameters, X[0], Y[0], f)
        return Local(X, Y, f, label, other, tags[2:])

    def regimes(self, parameters: Array, x: Array, y: Array, f: Array) -> Array:
        """The true label at each point."""
        return self._labels(parameters, x, y, f)[0]

    def switch(self, parameters: Array, x: Array, y: Array, f: Array, label: Array, other: Array) -> Array:
        return self._values(parameters, x, y, f, label, other, np.zeros((2, len(x))))[-1]

    def residuals(self, parameters: Array, x: Array, y: Array, f: Array, label: Array) -> Array:
        return np.array(self._values(parameters, x, y, f, label, label, np.zeros((2, len(x))))[:-1])

    def values(self, backend: Backend, parameters: Array, at: Local) -> Array:
        """Shape (fields + 1, nodes)."""
        return backend.xp.array(self._values(parameters, *at.arguments, at.across))

    def blocks(self, backend: Backend, parameters: Array, at: Local, moving: bool) -> Array:
        """The outputs' derivatives in the jets of the fields, x and y: shape (fields + 1, fields + 2, 6, nodes).

        Unless the map is `moving`, those in x and y are left off.
        """
        rows = self._compiled(parameters, *at.arguments, at.across)
        in_jets, in_states = backend.xp.array(rows[: self.fields + 1]), backend.xp.array(rows[self.fields + 1 :])
        (blocks,) = self._chain_rule(parameters, in_jets, in_states, at.f, at.X, at.Y)
        return blocks if moving else blocks[:, : self.fields]

    def coefficients(self, parameters: Array, x: Array, y: Array, f: Array, label: Array) -> Array:
        """Each residual's derivatives in each field's jet in (x, y): shape (fields, fields, 6, points)."""
        (rows,) = self._coefficients(parameters, x, y, f, label)
        return rows.reshape(self.fields, self.fields, 6, len(x))

    @property
    def is_compiled(self) -> bool:
        return len(self._compiled) > 0

    def _chosen(self, parameters: Array, x: Array, y: Array, f: Array) -> list[Array]:
        xp = namespace(parameters, x, f)
        return [xp.full(x.shape, -1) if self._choose is None else self._choose(xp, parameters, x, y, f)]

    def _outputs(
        self, parameters: Array, x: Array, y: Array, f: Array, label: Array, other: Array, across: Array
    ) -> list[Array]:
        import jax.numpy as jnp

        residuals, switch = self._equations(jnp, parameters, x, y, f, label, other)
        on_seam = (across[0] != 0) | (across[1] != 0)
        slopes = [across[0] * jet[1] + across[1] * jet[2] for jet in f]
        outputs = [jnp.where(on_seam, slope, residual) for slope, residual in zip(slopes, residuals, strict=True)]
        for field in self.algebraic:
            outputs[field] = jnp.broadcast_to(residuals[field], x.shape)
        return [*outputs, jnp.broadcast_to(switch, x.shape)]

    def _in_jets(self, parameters: Array, x: Array, y: Array, f: Array, label: Array) -> list[Array]:
        xp = namespace(parameters, x, f)
        rows = self._differentiate(parameters, x, y, f, label, label, xp.zeros((2, len(x))))
        return [xp.stack(rows[: self.fields])]

    def _differentiate(self, parameters: Array, x: Array, y: Array, f: Array, *tags: Array) -> list[Array]:
        """Each output's derivatives in every entry of every field's jet; and then each one's in x and y.

        Nodes do not interact, so one tangent gives a derivative at all of them. The results stay
        separate arrays because XLA's CPU compiler is a hundred times slower on their concatenation.
        """
        import jax
        import jax.numpy as jnp

        jets = [list(jet) for jet in f]

        def along_jets(seed: Array) -> list[Array]:
            seeds = [[jnp.broadcast_to(entry, x.shape) for entry in jet] for jet in seed.reshape(self.fields, 6)]
            return list(jax.jvp(lambda moved: self._outputs(parameters, x, y, moved, *tags), (jets,), (seeds,))[1])

        def along_states(seed: Array) -> list[Array]:
            seeds = tuple(jnp.broadcast_to(entry, x.shape) for entry in seed)
            return list(jax.jvp(lambda x, y: self._outputs(parameters, x, y, jets, *tags), (x, y), seeds)[1])

        # Apart, since a slope in a state may be infinite at an edge, and XLA would multiply it by a tangent of zero.
        return [*jax.vmap(along_jets)(jnp.eye(6 * self.fields)), *jax.vmap(along_states)(jnp.eye(2))]


def _physical_jets(_: Array, jets: Array, map_jets: Array) -> list[Array]:
    return [namespace(jets, map_jets).stack(to_physical(jets.swapaxes(0, 1), *map_jets), axis=1)]


def _chain_rule(_: Array, in_jets: Array, in_states: Array, f: Array, X: Array, Y: Array) -> list[Array]:
    """From derivatives in the jets in (x, y) to those in the jets in (u, v), of the fields and of the map."""
    xp = namespace(in_jets)
    weights = in_jets.reshape(len(in_jets), len(f), 6, -1)
    moves = map_weights(xp, weights, f.swapaxes(0, 1), in_states)
    return [to_patch_weights(xp, xp.concatenate([weights, moves], axis=1), X, Y)]


def in_chunks(function: Callable[..., list[Array]], parameters: Any, *arrays: Array) -> Array:
    """`function(parameters, *arrays)`, stacked, in float64 and in pieces of one size along the last axis."""
    return np.array(by_chunks(function, parameters, *arrays))
