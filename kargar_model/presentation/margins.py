"""Where and when a constraint binds, in words."""

from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.glossary import CHANCES, Glossary
from kargar_model.interface.solved import Solved
from kargar_model.interface.states import Curves, free_name
from kargar_model.models.given import as_solved
from kargar_model.presentation.narrators import KARGAR, narrator_of


def chances_in_words(glossary: Glossary) -> dict[str, str]:
    """By their names in a crisis's dataset."""
    return {
        free_name(f"{stem}_{name}", glossary.names): f"{glossary.constraint(name)} {words}"
        for stem, words in CHANCES.items()
        for name in glossary.constraints
    }


def moving_chances(crisis: Any) -> list[str]:
    """Those of a crisis's dataset that say more than where it starts."""
    stored = [name for name in chances_in_words(narrator_of(crisis).glossary) if name in crisis]
    return [name for name in stored if (crisis[name].max("quarter") - crisis[name].min("quarter")).max() > 1e-4]


def curves_of(solved: Solved) -> Curves:
    """There are none to show if a file holds too little to find them."""
    try:
        return solved.curves
    except InputError:
        return {}


def boundary_in_words(name: str, side: str | None, glossary: Glossary = KARGAR.glossary) -> str:
    """For the legend of a constraint's boundary."""
    constraint = glossary.constraint(name)
    return f"{constraint} binds to the {side}" if side else f"{constraint} starts to bind"


def binding_side(solution: Any, name: str) -> str | None:
    """Whether a constraint binds "left" or "right" of its boundary, along the first state, if that describes it."""
    solved = as_solved(solution)
    if len(curves := solved.curves[name]) != 1:
        return None
    points, (low, high) = (
        np.repeat(curves[0][:, [curves[0].shape[1] // 2]], 2, axis=1),
        next(iter(solved.edges.values())),
    )
    points[0] += 0.1 * (np.array([low, high]) - points[0])
    left, right = solved.read(points)[f"binding_{name}"]
    return None if left == right else "left" if left else "right"


def where_it_binds(solved: Solved, name: str, binds_at_rest: bool | None) -> str:
    curves, states = solved.curves[name], solved.glossary.states
    if not curves:
        return "binds everywhere" if solved.read(solved.spread[:, 0])[f"binding_{name}"] else "never binds"
    where = binding_side(solved, name)
    if len(states) == 1:
        places = f"{states[0]} = {', '.join(f'{curve[0, 0]:.6g}' for curve in curves[:6])}"
        text = f"binds {'below' if where == 'left' else 'above'} {places}" if where else f"changes regime at {places}"
    elif solved.chain:
        points = (f"{states[0]} = {curve[0, 0]:.6g} when {states[1]} = {curve[1, 0]:.6g}" for curve in curves[:6])
        text = f"changes regime at {', and at '.join(points)}"
    else:
        ends = "; and ".join(" to ".join(f"({x:.4f}, {y:.4f})" for x, y in curve.T[[0, -1]]) for curve in curves[:3])
        side = f"binds {where} of the curve" if where else f"changes regime across the curve{'s' * (len(curves) > 1)}"
        text = f"{side} from ({', '.join(states)}) = {ends}"
    return text if binds_at_rest is None else f"{text}; {'binding' if binds_at_rest else 'slack'} at the steady state"
