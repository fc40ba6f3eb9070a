"""How the pieces of graded axes are joined, and the sparse matrices of equations on them. Host only.

A joint has a node in each of its two pieces. The second says that the field is continuous. The first keeps the
equation, and adds (b⁺ + a/w) times the jump in the slope, where b and a are the equation's coefficients on its own
slope and second derivative, and w is the node's Lobatto weight. With diffusion that is the spectral element method,
and without it the equation is taken from the upwind piece. So one rule serves equations of second order, of first
order and of none, and those whose order changes.

A. Patera, "A Spectral Element Method for Fluid Dynamics", J. Comput. Phys. 54(3), 1984.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Flags, Floats, Integers
from solvers.bases.graded import GradedAxis, block_diagonal
from solvers.bases.jets import ORDERS
from solvers.patches.layout import Layout

Penalties = Sequence[Floats]
"""For each of a patch's two axes, the factor on the slope's jump at each of its joints' nodes."""


class Entries(NamedTuple):
    """Of a sparse matrix. Those in one place add up."""

    rows: Integers
    columns: Integers
    values: Floats

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        nothing = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return cls._make(np.concatenate(each) for each in zip(nothing, *parts, strict=True))

    @classmethod
    def of_blocks(cls, blocks: Floats) -> "Entries":
        """A block-diagonal matrix, from (pieces, terms, terms)."""
        piece, row, column = np.nonzero(blocks)
        return cls(piece * blocks.shape[1] + row, piece * blocks.shape[1] + column, blocks[piece, row, column])

    def shifted(self, rows: int, columns: int) -> "Entries":
        return Entries(self.rows + rows, self.columns + columns, self.values)

    def kronecker(self, other: "Entries", size: int) -> "Entries":
        """`other` has `size` rows and columns."""
        rows, columns = (np.add.outer(ours * size, theirs) for ours, theirs in zip(self[:2], other[:2], strict=True))
        return Entries(rows.ravel(), columns.ravel(), np.outer(self.values, other.values).ravel())


class _Across(NamedTuple):
    """The joints of one axis."""

    ends: Integers
    """The nodes that carry the equation."""
    beyond: Integers
    """The same places in the next piece."""
    weights: Floats


class Joints:
    """With two graded axes the matrices act on values at the nodes, which keeps them sparse; otherwise on series."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self.size = layout, layout.size
        self.is_nodal = all(axis.is_graded for axis in layout.axes)
        self._operators: dict[int, Entries] = {}
        original = np.arange(self.size)
        found: list[list[_Across]] = [[], []]
        for patch, part in zip(layout.patches, layout.slices, strict=True):
            index = np.arange(part.start, part.stop).reshape(patch.u.size, patch.v.size)
            for number, axis in ((1, patch.v), (0, patch.u)):
                if isinstance(axis, GradedAxis):
                    lines, starts = index.swapaxes(0, number), axis.terms * np.arange(1, axis.pieces)
                    ends, beyond = lines[starts - 1].ravel(), lines[starts].ravel()
                    weights = axis.widths[:-1].repeat(lines.shape[1]) / (axis.terms * (axis.terms - 1))
                    original[beyond] = ends
                    found[number].append(_Across(ends, beyond, weights))
        self.is_copy: Flags = original != np.arange(self.size)
        self.copies = np.flatnonzero(self.is_copy)
        self.originals = original[self.copies]
        self.across = [self._with_equations(each) for each in found]

    def _with_equations(self, parts: list[_Across]) -> _Across:
        ends, beyond, weights = Entries.joined([Entries(*each) for each in parts])
        kept = ~self.is_copy[ends]
        return _Across(ends[kept], beyond[kept], weights[kept])

    @cached_property
    def ends(self) -> Integers:
        return np.concatenate([each.ends for each in self.across])

    def penalties(self, at_ends: Floats) -> Penalties:
        """From each equation's weights (..., 6, ends) on its own jet in the patch's coordinates."""
        parts = np.split(np.nan_to_num(at_ends, posinf=0.0, neginf=0.0), [len(self.across[0].ends)], axis=-1)
        return [
            part[..., 1 + k, :].clip(0) + np.abs(part[..., 3 + 2 * k, :]) / across.weights
            for k, (part, across) in enumerate(zip(parts, self.across, strict=True))
        ]

    def join(self, rows: Floats, jets: Floats, penalties: Penalties | None) -> Floats:
        """Turn pointwise rows (..., nodes) into equations, in place, given the jets (..., 6, nodes)."""
        for k, (penalty, across) in enumerate(zip(penalties or (), self.across, strict=False)):
            rows[..., across.ends] += penalty * (jets[..., 1 + k, across.beyond] - jets[..., 1 + k, across.ends])
        rows[..., self.copies] = jets[..., 0, self.copies] - jets[..., 0, self.originals]
        return rows

    # Matrices.

    @cached_property
    def _blocks(self) -> list[list[Floats]]:
        """By patch and axis: the basis at the nodes, with shape (3, pieces, terms, terms)."""
        return [
            [
                axis.blocks_at_nodes(nodes) if isinstance(axis, GradedAxis) else axis.basis_at_nodes(nodes)[:, None]
                for axis, nodes in ((patch.u, patch.u_nodes), (patch.v, patch.v_nodes))
            ]
            for patch in self._layout.patches
        ]

    @cached_property
    def _to_series(self) -> list[Floats]:
        return [np.linalg.inv(blocks[0]) for blocks in self._blocks[0]]

    def series(self, unknowns: Floats) -> Floats:
        """The coefficients (..., nodes), from the unknowns that the matrices act on."""
        if not self.is_nodal:
            return unknowns
        in_u, in_v = map(block_diagonal, self._to_series)
        return (in_u @ unknowns.reshape(-1, len(in_u), len(in_v)) @ in_v.T).reshape(unknowns.shape)

    def _along(self, patch: int, axis: int, order: int) -> Entries:
        blocks = self._blocks[patch][axis][order]
        if self.is_nodal:
            blocks = blocks @ self._to_series[axis] if order else 0 * blocks + np.eye(blocks.shape[1])
        return Entries.of_blocks(blocks)

    def _operator(self, entry: int) -> Entries:
        """Gives one entry of the jet at every node."""
        if entry not in self._operators:
            (in_u, in_v), layout = ORDERS[entry], self._layout
            parts = [
                self._along(k, 0, in_u).kronecker(self._along(k, 1, in_v), patch.v.size).shifted(part.start, part.start)
                for k, (patch, part) in enumerate(zip(layout.patches, layout.slices, strict=True))
            ]
            self._operators[entry] = Entries.joined(parts)
        return self._operators[entry]

    def gathered(self, entry: int, nodes: Integers, rows: Integers, factors: Floats | float) -> Entries:
        """Rows that each take one entry of the jet at one of the `nodes`, which all differ, times a factor."""
        factor, row = np.zeros(self.size), np.zeros(self.size, int)
        factor[nodes], row[nodes] = factors, rows
        if not factor.any():
            return Entries.joined([])
        operator = self._operator(entry)
        kept = np.flatnonzero(factor[operator.rows])
        taken = operator.rows[kept]
        return Entries(row[taken], operator.columns[kept], operator.values[kept] * factor[taken])

    def weighted(self, weights: Floats, nodes: Integers, rows: Integers) -> list[Entries]:
        """`Σ_k weights[k]·jets[k]` at the `nodes`, in those `rows`."""
        return [self.gathered(entry, nodes, rows, each[nodes]) for entry, each in enumerate(weights) if each.any()]

    def differences(
        self, entry: int, nodes: Integers, others: Integers, rows: Integers, factors: Floats | float = 1.0
    ) -> list[Entries]:
        return [self.gathered(entry, nodes, rows, factors), self.gathered(entry, others, rows, -factors)]

    def entries(
        self, weights: Floats, penalties: Penalties | None, seams: tuple[Integers, Integers], seam_weight: float
    ) -> Entries:
        """One field's equations in one field's unknowns, as `join` and `Grid.join` make them.

        `penalties` is None between two different fields. `seams` has the pairs of nodes that are matched.
        """
        (first, second), has_row = seams, ~self.is_copy
        has_row[first] = False
        nodes = np.flatnonzero(has_row)
        parts = self.weighted(weights, nodes, nodes)
        if len(first):
            parts += self.weighted(-weights, first, second)
        if penalties is not None:
            parts += self.differences(0, first, second, first, seam_weight)
            is_next = self.copies == self.originals + 1  # A corner has a copy each way, so they are taken apart.
            for each in (is_next, ~is_next):
                parts += self.differences(0, self.copies[each], self.originals[each], self.copies[each])
            for k, (penalty, across) in enumerate(zip(penalties, self.across, strict=True)):
                parts += self.differences(1 + k, across.beyond, across.ends, across.ends, penalty)
        return Entries.joined(parts)
