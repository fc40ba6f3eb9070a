"""Finishing a figure, and turning it into files."""

import io
import math
import string
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import matplotlib as mpl
import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, ScalarFormatter
from PIL import Image

from kargar_model.presentation.figures.looks import current, in_force
from kargar_model.presentation.figures.stacking import as_png, parts_of, stacked
from kargar_model.presentation.figures.style import ROUND_STEPS, printed_length, without_noise, wrapped

PHONE = "phone"


def _is_plain(axis: Axis) -> bool:
    """Whether its ticks need no power of ten."""
    return bool(1e-3 < np.abs(axis.get_view_interval()).max() < 1e5)


def _finish(figure: Figure) -> None:
    """Letter the panels, wrap their labels to fit, and put ticks at round numbers."""
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    for letter, ax in zip(string.ascii_lowercase, axes, strict=False):
        place = ax.get_subplotspec()
        rows, columns = place.get_topmost_subplotspec().get_gridspec().get_geometry() if place else (1, 1)
        width, height = figure.get_figwidth() / columns, figure.get_figheight() / rows
        has_names = any(printed_length(tick.get_text()) > 9 for tick in ax.get_yticklabels())
        room = (0.55 if has_names else 0.9) * width - 0.1
        # Finding a title's height is slow, and is needed only above a power of ten.
        level = 1.0 if _is_plain(ax.yaxis) and not ax.child_axes else None
        if len(axes) > 1:
            title = f"({letter}) {ax.get_title()}".strip()
            ax.set_title("")
            ax.set_title(wrapped(title, room), loc="left", y=level)
        else:
            ax.set_title(wrapped(ax.get_title(), room), y=level)
        ax.set(xlabel=wrapped(ax.get_xlabel(), room + 0.2), ylabel=wrapped(ax.get_ylabel(), 0.85 * height))
        ax.set_ylim(without_noise(*ax.get_ylim()))
        for axis in (ax.xaxis, ax.yaxis):
            if type(locator := axis.get_major_locator()) is AutoLocator:
                locator.set_params(steps=ROUND_STEPS, min_n_ticks=3)


def _set_plain_ticks_as_text(figure: Figure) -> None:
    """Mathematics is slow to parse, and only a power of ten needs it."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter) and _is_plain(axis):
                formatter.set_useMathText(False)


def _laid_out(draw: Callable[[], Figure]) -> Figure:
    """With no layout engine left on it, since a figure that has one is drawn twice for each file."""
    figure = draw()
    _finish(figure)
    _set_plain_ticks_as_text(figure)
    FigureCanvasAgg(figure)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    mpl.rcParams["figure.constrained_layout.use"] = mpl.rcParams["figure.autolayout"] = False
    figure.set_layout_engine(None)
    return figure


def render(draw: Callable[[], Figure], formats: Iterable[str], dpi: int = 200) -> dict[str, bytes]:
    """A figure's file in each format, with journal-sized type and fonts that publishers accept.

    The format `PHONE` is a narrow PNG. Pictures are compressed in a second thread, while the next format is drawn.
    """
    files: dict[str, Callable[[], bytes]] = {}
    with in_force(current()), mpl.rc_context({"figure.dpi": dpi}), ThreadPoolExecutor(1) as pool:
        figure = _laid_out(draw)
        picture = cache(partial(_picture_of, figure))
        for name in formats:
            if name == "png":
                files[name] = pool.submit(as_png, picture(), dpi).result
            elif name == PHONE:
                files[name] = pool.submit(as_png, _for_a_phone(figure, draw, picture()), dpi).result
            else:
                buffer = io.BytesIO()
                # With no date in it, the same figure is the same file.
                figure.savefig(buffer, format=name, dpi=dpi, metadata={"CreationDate": None} if name == "pdf" else None)
                files[name] = buffer.getvalue
        return {name: content() for name, content in files.items()}


def _picture_of(figure: Figure) -> Image.Image:
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _for_a_phone(figure: Figure, draw: Callable[[], Figure], picture: Image.Image) -> Image.Image:
    if current().columns == 1:
        return picture
    if (parts := parts_of(figure)) is not None:
        return stacked(picture, parts, figure.dpi)
    with in_force(current()._replace(columns=1, tallest=math.inf)):
        return _picture_of(_laid_out(draw))
