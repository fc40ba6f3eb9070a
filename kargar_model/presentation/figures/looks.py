"""The choices that a user has about figures: their size and their colours."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.colors import Colormap, LinearSegmentedColormap, is_color_like, to_hex
from matplotlib.rcsetup import cycler

from kargar_model.errors import InputError

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
GREYS = ("0", "0.45", "0.25", "0.6", "0.1", "0.35")
DASHES = ("-", "--", "-.", ":")
"""So that lines differ in greyscale too."""
WIDTH = 6.5
"""Inches: a page's text block."""
COLUMN_WIDTH = 3.3
TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Publishers refuse matplotlib's default, which is Type 3."""
_TYPE = {
    "font.family": "STIXGeneral",  # It comes with matplotlib, so every machine draws the same figure.
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.3,
    "hatch.linewidth": 0.5,
    "text.usetex": False,
}


class Looks(NamedTuple):
    columns: int = 2
    grey: bool = False
    colours: tuple[str, ...] = ()
    tallest: float = 8.4
    """Inches: what a page leaves for a figure, above its caption."""

    @property
    def width(self) -> float:
        return WIDTH if self.columns == 2 else COLUMN_WIDTH


_CURRENT: ContextVar[Looks | None] = ContextVar("looks", default=None)


def current() -> Looks:
    return _CURRENT.get() or Looks()


def checked_looks(columns: Any = None, grey: Any = None, colours: Any = None) -> Looks:
    """Those in force, with the choices that were given."""
    looks = current()
    if columns is not None:
        if columns not in (1, 2):
            raise InputError(f"columns = {columns!r}: a figure is 1 or 2 columns wide.")
        looks = looks._replace(columns=int(columns))
    if grey is not None:
        looks = looks._replace(grey=bool(grey))
    if colours is None:
        return looks
    if grey:
        raise InputError("Choose either grey or your own colours.")
    if isinstance(colours, str):
        colours = [name.strip() for name in colours.split(",")]
    if not hasattr(colours, "__len__") or len(colours) == 0:
        raise InputError("Give colours as a list, such as navy,firebrick.")
    for each in colours:
        if not is_color_like(each) or mpl.colors.to_rgba(each)[3] == 0:
            raise InputError(f"{each!r} is not a colour. Give a name such as navy, or a code such as #0072B2.")
    return looks._replace(grey=False, colours=tuple(to_hex(each) for each in colours))


@contextmanager
def in_force(looks: Looks) -> Iterator[None]:
    token = _CURRENT.set(looks)
    try:
        own = {"figure.figsize": single_size(), "axes.prop_cycle": cycler(color=palette())}
        with mpl.rc_context(TRUE_TYPE | _TYPE | own | {"figure.constrained_layout.use": True}):
            yield
    finally:
        _CURRENT.reset(token)


def figure_style(columns: int = 2, *, grey: bool = False, colours: Sequence[str] | None = None) -> Any:
    """Within a `with` block, figures are drawn and saved as in a report: at a journal's size, in serif type.

    Parameters
    ----------
    columns
        1 for a column of 3.3 inches, or 2 for the width of a page.
    grey
        Whether to draw in black and grey alone.
    colours
        Your own, in the order of use, such as `["navy", "#B22222"]`. Maps take shades of the first.
    """
    return in_force(checked_looks(columns, grey, colours))


def single_size() -> tuple[float, float]:
    return (WIDTH, 3.7) if current().columns == 2 else (COLUMN_WIDTH, 2.9)


def palette() -> tuple[str, ...]:
    return GREYS if current().grey else current().colours or COLOURS


def colour(k: int) -> str:
    return palette()[k % len(palette())]


def dashes(k: int) -> Any:
    patterns = (*DASHES, (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 2)))
    return patterns[k % len(patterns)]


def has_two_hues() -> bool:
    """Whether a map can give each sign a colour of its own."""
    return not current().grey and len(current().colours) != 1


def colour_map(usual: str = "viridis") -> Colormap:
    """The `usual` map, unless the user has chosen grey or colours of their own."""
    looks = current()
    if not (looks.grey or looks.colours):
        return mpl.colormaps[usual]
    shades = [colour(0) if looks.colours else "0.25", "0.95"]
    if usual == "PuOr" and has_two_hues():
        shades.append(colour(1))
    return LinearSegmentedColormap.from_list("own", shades[::-1] if usual == "Blues" else shades)
