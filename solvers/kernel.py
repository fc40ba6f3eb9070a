"""The pointwise part of a collocation system, and its derivatives by autodiff."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers.backend import Array, Backend
from solvers.jets import map_weights, to_patch_weights, to_physical
from solvers.programs import Program
from solvers.runtime import own_jax_settings

CHUNK = 128
"""The host differentiates this many points a call, so that one compilation serves every mesh."""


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
    must read as a rate of change of field i, with second derivatives of that field alone: the
    differentiation, the preconditioner and the pseudo-time steps all rely on it.

    `localise` takes the jets (fields, 6, nodes) of the fields and of x and y, in patch coordinates;
    and `tags` (4, nodes): label, other label, and the direction across a seam, which is zero
    elsewhere. The outputs are each field's residual, or its slope across the seam, then the switch.
    """

    def __init__(
        self,
        fields: int,
        equations: Callable[..., Any],
        choose: Callable[..., Array] | None = None,
        identity: str | None = None,
    ) -> None:
        self.fields = fields
        self._equations = equations
        self._choose = choose
        self._compiled = Program(self._differentiate, identity)

    def localise(
        self, backend: Backend, parameters: Array, jets: Array, map_jets: Array, tags: Array, choose: bool
    ) -> Local:
        xp = backend.xp
        X, Y = map_jets
        f = xp.stack(to_physical(jets.swapaxes(0, 1), X, Y), axis=1)
        label, other = tags[0].astype(int), tags[1].astype(int)
        if choose and self._choose is not None:
            label = self._choose(xp, parameters, X[0], Y[0], f)
        return Local(X, Y, f, label, other, tags[2:])

    def values(self, backend: Backend, parameters: Array, at: Local) -> Array:
        """Shape (fields + 1, nodes)."""
        xp = backend.xp
        residuals, switch = self._equations(xp, parameters, *at.arguments)
        slopes = at.across[0] * at.f[:, 1] + at.across[1] * at.f[:, 2]
        return xp.concatenate([xp.where(at.on_seam, slopes, xp.stack(residuals)), switch[None]])

    def blocks(self, backend: Backend, parameters: Array, at: Local, moving: bool) -> Array:
        """The outputs' derivatives in the jets of the fields, x and y: shape (fields + 1, fields + 2, 6, nodes).

        Unless the map is `moving`, those in x and y are left off.
        """
        xp, fields = backend.xp, self.fields
        if backend.traced:
            rows = xp.stack(self._differentiate(parameters, *at.arguments))
        else:
            rows = in_chunks(self._compiled, parameters, *at.arguments)
        own = np.eye(fields + 1, fields)[:, :, None, None]
        lower = rows[:, : 3 * fields].reshape(fields + 1, fields, 3, -1)
        weights = xp.concatenate([lower, own * rows[:, None, -5:-2]], axis=2)
        replaced = own.sum(axis=1) * at.on_seam > 0
        weights = xp.where(replaced[:, None], own * (np.eye(6)[:, 1:3] @ at.across), weights)
        if moving:
            moves = map_weights(xp, weights, at.f.swapaxes(0, 1), xp.where(replaced, 0.0, rows[:, -2:]))
            weights = xp.concatenate([weights, moves], axis=1)
        return to_patch_weights(xp, weights, at.X, at.Y)

    def _differentiate(
        self, parameters: Array, x: Array, y: Array, f: Array, label: Array, other: Array
    ) -> list[Array]:
        """Each output's derivatives in: every field's f, f_x, f_y; its own f_xx, f_xy, f_yy; x; y.

        Nodes do not interact, so one tangent gives a derivative at all of them. The results stay
        separate arrays because XLA's CPU compiler is a hundred times slower on their concatenation.
        """
        import jax
        import jax.numpy as jnp

        def outputs(x: Array, y: Array, f: list[list[Array]]) -> list[Array]:
            residuals, switch = self._equations(jnp, parameters, x, y, f, label, other)
            return [*residuals, switch]

        def along(seed: Array) -> list[Array]:
            seeds = [jnp.broadcast_to(entry, x.shape) for entry in seed]
            tangents = [seeds[3 * i : 3 * i + 3] + seeds[-5:-2] for i in range(self.fields)]
            return list(jax.jvp(outputs, (x, y, [list(jet) for jet in f]), (seeds[-2], seeds[-1], tangents))[1])

        return jax.vmap(along)(jnp.eye(3 * self.fields + 5))

    @property
    def is_compiled(self) -> bool:
        return len(self._compiled) > 0


def in_chunks(function: Callable[..., list[Array]], parameters: Any, *arrays: Array) -> Array:
    """`function(parameters, *arrays)`, stacked, in float64 and in pieces of one size along the last axis."""
    size = arrays[0].shape[-1]
    pieces = np.minimum(np.arange(-(-size // CHUNK) * CHUNK), size - 1).reshape(-1, CHUNK)
    with own_jax_settings():
        results = [function(parameters, *(array.take(piece, axis=-1) for array in arrays)) for piece in pieces]
    return np.concatenate([np.array([np.asarray(part) for part in result]) for result in results], axis=-1)[..., :size]
