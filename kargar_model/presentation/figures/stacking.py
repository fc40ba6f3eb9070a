"""A figure for a phone, made by cutting the panels out of the picture for a page and stacking them."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

MARGIN = 0.04
"""Inches, around each part."""
WIDEST = 0.6
"""A panel with more than this share of the figure's width would be too small to read."""


def parts_of(figure: Figure) -> list[Bbox] | None:
    """In inches: each panel with its labels and colour bar, and then each entry of the legend.

    It is None if the figure does not come apart cleanly, as when panels share an axis, a colour bar or a title.
    """
    by_cell: dict[Any, list[Bbox]] = {}
    panels_alone = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    if len(panels_alone) < 2 or len(figure.axes) not in (len(panels_alone), 2 * len(panels_alone)):
        return None
    for ax in figure.axes:
        is_bar = ax.get_label() == "<colorbar>"
        owner = _beside(figure, ax) if is_bar else ax
        shares_an_axis = any(
            len(each.get_siblings(ax)) > 1 for each in (ax.get_shared_x_axes(), ax.get_shared_y_axes())
        )
        if shares_an_axis or (box := ax.get_tightbbox()) is None:
            return None
        by_cell.setdefault(owner, []).append(box)
    panels = [Bbox.union(boxes) for boxes in by_cell.values()]
    is_apart = not any(a.fully_overlaps(b) for k, a in enumerate(panels) for b in panels[:k])
    if figure.texts or not is_apart or max(each.width for each in panels) > WIDEST * figure.bbox.width:
        return None

    entries = []
    for legend in figure.legends:
        size = legend.prop.get_size_in_points() * figure.dpi / 72
        for text in legend.get_texts():
            box = text.get_window_extent()
            entries.append(
                Bbox.from_extents(box.x0 - (legend.handlelength + legend.handletextpad) * size, *box.extents[1:])
            )
    return [box.transformed(figure.dpi_scale_trans.inverted()) for box in (*panels, *entries)]


def _beside(figure: Figure, bar: Any) -> Any:
    """The panel that a colour bar belongs to: the nearest on its left."""
    place = bar.get_position()
    candidates = [ax for ax in figure.axes if ax.get_label() != "<colorbar>" and ax.get_position().x1 <= place.x0]

    def distance(ax: Any) -> float:
        other = ax.get_position()
        return float(place.x0 - other.x1 + abs(other.y0 + other.y1 - place.y0 - place.y1))

    return min(candidates, key=distance, default=bar)


def stacked(whole: Image.Image, parts: list[Bbox], dpi: float) -> Image.Image:
    pieces = []
    for box in parts:
        left, bottom, right, top = (
            round(each) for each in (dpi * np.array(box.extents) + [-1.5, -1.5, 1.5, 1.5]).clip(0)
        )
        pieces.append(whole.crop((left, max(whole.height - top, 0), min(right, whole.width), whole.height - bottom)))
    margin = round(MARGIN * dpi)
    size = max(each.width for each in pieces) + 2 * margin, sum(each.height + 2 * margin for each in pieces)
    column, height = Image.new("RGB", size, "white"), margin
    for piece in pieces:
        column.paste(piece, (margin, height))
        height += piece.height + 2 * margin
    return column


def as_png(picture: Image.Image, dpi: float) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "png", dpi=(dpi, dpi))
    return buffer.getvalue()
