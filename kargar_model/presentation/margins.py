"""Where and when a margin binds, in words."""

from typing import Any

from kargar_model.solving.solution import Solution, solved_of

CHANCES_IN_WORDS = {
    "reach_A": "Dealers' margin has bound",
    "reach_B": "Banks' margin has bound",
    "leave_A": "Dealers' margin has been slack",
    "leave_B": "Banks' margin has been slack",
}


def moving_chances(crisis: Any) -> list[str]:
    """Those of a crisis's dataset that say more than where it starts."""
    stored = [name for name in CHANCES_IN_WORDS if name in crisis]
    return [name for name in stored if (crisis[name].max("quarter") - crisis[name].min("quarter")).max() > 1e-4]


def boundary_in_words(name: str, side: str | None) -> str:
    """For the legend of margin A's or B's boundary."""
    who = {"A": "Dealers'", "B": "Banks'"}[name]
    return f"{who} margin binds to the {side}" if side else f"{who} margin starts to bind"


def binding_side(solution: Solution, name: str) -> str | None:
    """Whether a margin binds "left" or "right" of its boundary, if that describes it."""
    if len(curves := solved_of(solution).curves[name]) != 1:
        return None
    x, y = curves[0][:, curves[0].shape[1] // 2]
    left, right = solution.at([0.9 * x, x + 0.1 * (1 - x)], y)[f"binding_{name}"]
    return None if left == right else "left" if left else "right"
