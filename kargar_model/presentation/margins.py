"""Where a margin binds, in a word."""

from kargar_model.solving.solution import Solution, solved_of


def binding_side(solution: Solution, name: str) -> str | None:
    """Whether a margin binds "left" or "right" of its boundary, if that describes it."""
    if len(curves := solved_of(solution).curves[name]) != 1:
        return None
    x, y = curves[0][:, curves[0].shape[1] // 2]
    left, right = solution.at([0.9 * x, x + 0.1 * (1 - x)], y)[f"binding_{name}"]
    return None if left == right else "left" if left else "right"
