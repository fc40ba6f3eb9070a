"""A solution's patches and coefficients in the form that files hold."""

import json

import numpy as np

from solvers.backend import Array
from solvers.chebyshev import Axis, Stretch
from solvers.field import Field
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


def stored_field(layout_json: str, vector: Array) -> Field:
    stored = json.loads(layout_json)
    axes = tuple(Axis(size, Stretch(start, end)) for size, start, end in stored["axes"])
    layout = Layout(
        tuple(stored["bands"]), axes, stored["corner"], Orientation(**stored["orientation"]), stored["foot"]
    )
    if len(vector) != 3 * layout.size + layout.shape_size or not np.isfinite(vector).all():
        raise ValueError("its coefficients do not fit their layout, or are not finite")
    return Field.from_vector(layout, np.array(vector))
