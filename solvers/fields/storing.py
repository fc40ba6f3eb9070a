"""A field's layout and coefficients in the form that files hold."""

import json
from typing import Any

import numpy as np

from solvers.backends.backend import Floats
from solvers.bases.chain import ChainAxis
from solvers.bases.chebyshev import Axis, Stretch
from solvers.bases.graded import GradedAxis
from solvers.cutcell.atlas import Atlas, Strip
from solvers.cutcell.field import CutField
from solvers.cutcell.layout import CutLayout
from solvers.patches.field import Field
from solvers.patches.layout import Layout, Orientation

CUT = "cut"


def format_version_for(layout_json: str) -> int:
    """Version 2 added cut layouts. A file without one stays readable by the first release."""
    return 2 if layout_json.startswith(f'{{"kind": "{CUT}"') else 1


def _cut_to_json(layout: CutLayout) -> str:
    strips = [each._replace(v=each.v.tolist(), walls=each.walls.tolist())._asdict() for each in layout.atlas.strips]
    return json.dumps(
        {
            "kind": CUT,
            "degree": layout.degree,
            "stretches": [[stretch.start, stretch.end] for stretch in layout.stretches],
            "boxes": layout.boxes.tolist(),
            "owners": layout.owners.tolist(),
            "frames": layout.frames.tolist(),
            "shears": layout.shears.tolist(),
            "strips": strips,
        }
    )


def _stored_cut_field(stored: dict[str, Any], vector: Floats, fields: int) -> CutField:
    strips = []
    for each in stored["strips"]:
        walls = np.reshape(each["walls"], (len(each["labels"]) - 1, len(each["v"])))
        strips.append(Strip(tuple(each["labels"]), np.array(each["v"]), walls, tuple(each["hugs"])))
    in_x, in_y = (Stretch(*each) for each in stored["stretches"])
    boxes, frames, shears = (np.array(stored[name], float) for name in ("boxes", "frames", "shears"))
    owners = np.array(stored["owners"], int)
    layout = CutLayout((in_x, in_y), Atlas(tuple(strips)), boxes, owners, frames, shears, stored["degree"])
    has_every_cell = layout.owners.shape == (len(layout.boxes), layout.atlas.first_cells[-1])
    has_every_piece = np.array_equal(np.unique(owners), np.arange(len(frames))) and len(shears) == len(frames)
    if not (has_every_cell and has_every_piece):
        raise ValueError("its pieces do not fit their boxes")
    _check_fits(vector, fields * layout.size)
    return CutField(layout, np.array(vector).reshape(fields, -1), np.zeros(0))


def _check_fits(vector: Floats, size: int) -> None:
    if len(vector) != size or not np.isfinite(vector).all():
        raise ValueError("its coefficients do not fit their layout, or are not finite")


def _axis_to_json(axis: Axis) -> Any:
    if isinstance(axis, GradedAxis):
        return {"terms": axis.terms, "joints": axis.joints}
    if isinstance(axis, ChainAxis):
        return {"intensities": axis.intensities}
    return [axis.size, axis.stretch.start, axis.stretch.end]


def _stored_axis(stored: Any) -> Axis:
    if not isinstance(stored, dict):
        size, start, end = stored
        return Axis(size, Stretch(start, end))
    if "intensities" in stored:
        return ChainAxis.of(np.array(stored["intensities"], float))
    axis = GradedAxis.of(stored["terms"], stored["joints"])
    if not (axis.widths > 0).all():
        raise ValueError("its pieces overlap")
    return axis


def layout_to_json(layout: Layout | CutLayout) -> str:
    if isinstance(layout, CutLayout):
        return _cut_to_json(layout)
    return json.dumps(
        {
            "bands": layout.bands,
            "corner": layout.corner,
            "orientation": layout.orientation._asdict(),
            "foot": layout.foot,
            "axes": [_axis_to_json(axis) for axis in layout.axes],
        }
    )


def stored_field(layout_json: str, vector: Floats, fields: int = 3) -> Field:
    stored = json.loads(layout_json)
    if stored.get("kind") == CUT:
        return _stored_cut_field(stored, vector, fields)
    axes = tuple(map(_stored_axis, stored["axes"]))
    layout = Layout(
        tuple(stored["bands"]), axes, stored["corner"], Orientation(**stored["orientation"]), stored["foot"]
    )
    _check_fits(vector, fields * layout.size + layout.shape_size)
    return Field.from_vector(layout, np.array(vector))
