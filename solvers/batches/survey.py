"""Choosing a grid's anchors, and the meshes and programs that are worth compiling.

A few points spread over the grid are solved on the host. Each stands for the points nearest to it, which shows how
many are waiting for each program. The choice depends on the grid alone, so every worker and every run makes the same.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from statistics import median_low
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array
from solvers.batches.anchor import Anchor, Candidate, Rungs, arrangement

MAX_SITES = 48


class Site(NamedTuple):
    position: Array
    topology: object
    """None if the point has no solution that could guide others."""
    anchor: Anchor | None
    """None if points like this one are left to the host."""


def survey(
    positions: Array,
    total: int,
    candidate_at: Callable[[int], Candidate | None],
    worthwhile: int,
    errors: type[Exception],
) -> list[Site]:
    """`positions` are an even sample of `total` points. A program is used if `worthwhile` points are waiting for it.

    `errors` is what the model raises when a solution has no steady state or moments.
    """
    count = min(max(6, round(0.6 * total ** (1 / 3))), max(1, total // 8), MAX_SITES)
    candidates = {index: candidate_at(index) for index in _middles(positions, count)}
    topologies = {None if each is None else each.layout.topology for each in candidates.values()}
    if len(topologies) > 1:  # A grid that crosses regimes needs more sites to show where.
        for index in _middles(positions, min(3 * count, 1 + total // 80)):
            if index not in candidates:
                candidates[index] = candidate_at(index)
    nearest = np.array(list(candidates))[_distances(positions[list(candidates)], positions[:, None]).argmin(axis=1)]

    groups: dict[object, dict[int, Candidate]] = defaultdict(dict)
    for index, candidate in candidates.items():
        if candidate is not None:
            groups[arrangement(candidate.layout)][index] = candidate
    anchors: dict[int, Anchor | None] = {}
    for group in groups.values():
        if total * np.isin(nearest, list(group)).mean() >= worthwhile:
            anchors |= _anchors(group, errors)
    return [
        Site(positions[index], None if candidate is None else candidate.layout.topology, anchors.get(index))
        for index, candidate in candidates.items()
    ]


def _distances(positions: Array, point: Array) -> Array:
    return ((positions - point) ** 2).sum(axis=-1)


def _middles(positions: Array, count: int) -> list[int]:
    """The point nearest to the middle of each of `count` compact groups."""
    groups = divide(np.arange(len(positions)), count, lambda indices: positions[indices].T)
    return [int(group[_distances(positions[group], positions[group].mean(axis=0)).argmin()]) for group in groups]


def divide(indices: Array, pieces: int, coordinates: Callable[[Array], Iterable[Array]]) -> list[Array]:
    """Compact groups of equal size, by cutting across the widest of the points' `coordinates` again and again."""
    if pieces == 1:
        return [np.sort(indices)]
    ordered = indices[np.argsort(max(coordinates(indices), key=np.ptp), kind="stable")]
    cut = len(indices) * (pieces // 2) // pieces
    return divide(ordered[:cut], pieces // 2, coordinates) + divide(ordered[cut:], pieces - pieces // 2, coordinates)


def _anchors(group: dict[int, Candidate], errors: type[Exception]) -> dict[int, Anchor | None]:
    """All on the same rungs, so that one program serves them. The hardest few do not set the pace."""
    needs = {}
    for index, candidate in group.items():
        with suppress(errors):
            if (rungs := candidate.rungs_needed()) is not None:
                needs[index] = rungs
    if not needs:
        return {}
    shared = Rungs(*(min(max(column), median_low(column) + 1) for column in zip(*needs.values(), strict=True)))
    anchors = {}
    for index in needs:
        with suppress(errors):
            anchors[index] = group[index].anchor(shared)
    return anchors


def anchors_to_try(sites: list[Site], positions: Array) -> list[list[Anchor]]:
    """For each of some neighbouring points, an anchor with each of the two likeliest layouts, if there is one.

    It is the one nearest to the middle of the points, so that they make few batches.
    """
    places = np.array([site.position for site in sites])
    best: dict[object, Anchor] = {}
    for k in _distances(places, positions.mean(axis=0)).argsort(kind="stable"):
        if (anchor := sites[k].anchor) is not None:
            best.setdefault(sites[k].topology, anchor)
    choices = []
    for order in _distances(places, positions[:, None]).argsort(axis=1, kind="stable")[:, :4].tolist():
        likeliest = list(dict.fromkeys(sites[k].topology for k in order))[:2]
        choices.append([best[topology] for topology in likeliest if topology in best])
    return choices
