"""A solution's patches and coefficients in the form that files hold."""

import json

from solvers.chebyshev import Axis, Stretch
from solvers.layout import Layout, Orientation


def layout_to_json(layout: Layout) -> str:
    return json.dumps(
        {
            "bands": layout.bands,
            "corner": layout.corner,
            "orientation": layout.orientation._asdict(),
            "foot": layout.foot,
            "axes": [[axis.size, axis.stretch.start, axis.stretch.end] for axis in layout.axes],
        }
    )


def layout_from_json(text: str) -> Layout:
    stored = json.loads(text)
    axes = tuple(Axis(size, Stretch(start, end)) for size, start, end in stored["axes"])
    return Layout(tuple(stored["bands"]), axes, stored["corner"], Orientation(**stored["orientation"]), stored["foot"])
