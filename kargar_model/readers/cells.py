"""The cells of a data file as numbers, whichever way they are written."""

import re
import unicodedata
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.readers.refusals import AmbiguousError

MISSING = frozenset(
    ("", ".", "..", "...", "-", "--", "?", "*", "na", "n/a", "n.a.", "nan", "nd", "nc", "null", "none", "#n/a", "#na")
)
SENTINELS = (-99.0, -999.0, -999.9, -999.99, -9999.0, -99999.0)
"""Numbers that stand for a missing value where they lie far outside a column's other values."""
ALWAYS_MISSING = -99.99
CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0)
"""CRSP's codes for a missing return, beside -99. In percent they are possible returns, so they must lie further out."""
_TIDY = str.maketrans("−–—", "---", " '’$€£")
ABBREVIATED = (
    "has letters for its scale. Write the column as plain numbers in one unit, such as 950 and 1100 for 950M and 1.1B."
)
_SCALED = re.compile(r"(.*\d)(k|m|mm|mn|mio|b|bn|t|tn|thousand|million|billion|trillion)")
_STYLES = {
    point: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}


class StoredNumber(str):
    """The text of a cell that a workbook, Stata or Parquet file holds as a number. Its decimal mark is ours."""

    __slots__ = ()


def _tidy(cell: str) -> tuple[str, float]:
    """The bare number, and the factor that a percent sign or an accountant's brackets stood for."""
    text, factor = unicodedata.normalize("NFKC", cell).translate(_TIDY).lower(), 1.0
    if text.startswith("(") and text.endswith(")"):
        text, factor = text[1:-1], -1.0
    return (text[:-1], factor / 100) if text.endswith("%") else (text, factor)


def is_number(cell: str) -> bool:
    text = _tidy(cell)[0]
    return any(style.fullmatch(text) for style in _STYLES.values())


def is_abbreviated(cell: str) -> bool:
    """Whether it is a number with a letter or a word for its scale, such as 950M."""
    match = _SCALED.fullmatch(_tidy(cell)[0])
    return match is not None and is_number(match[1])


def is_missing(cell: str) -> bool:
    return _tidy(cell)[0] in MISSING


def as_label(cell: str) -> str:
    """A cell that names something, such as a PERMNO or a month, which a program may have saved as 12.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell))


def _decimal_point(texts: list[str], doubt_dots: bool, place: Callable[[int], str]) -> str:
    only: dict[str, int] = {}
    doubtful = None
    for k, text in enumerate(texts):
        if "," in text or ("." in text and "." not in only):
            fits = [point for point, style in _STYLES.items() if style.fullmatch(text)]
            if len(fits) == 1:
                only.setdefault(fits[0], k)
            elif fits and doubtful is None and ("," in text or doubt_dots):
                doubtful = k
    if len(only) == 2:
        raise InputError(
            f"{place(only['.'])} has a decimal point and {place(only[','])} a decimal comma. Use one of the two."
        )
    if not only and doubtful is not None:
        raise AmbiguousError(
            f"{place(doubtful)} could have a decimal mark or a thousands mark. Give --decimal . or --decimal ,"
        )
    return next(iter(only), ".")


def _with_the_texts_mark(
    cells: np.ndarray, place: Callable[[int, int], str], missing: Collection[str]
) -> tuple[np.ndarray, str]:
    """The decimal mark of the cells that hold text, and all the cells written with it."""
    is_stored = np.array([type(cell) is StoredNumber for cell in cells.flat], bool).reshape(cells.shape)
    texts = pd.unique(cells[~is_stored])
    absent = MISSING | {_tidy(code)[0] for code in missing}

    def place_of(k: int) -> str:
        return f"{texts[k]!r} ({place(*np.argwhere((cells == texts[k]) & ~is_stored)[0])})"

    point = _decimal_point(["" if text in absent else text for text, _ in map(_tidy, texts)], True, place_of)
    if point == ",":
        cells = cells.copy()
        cells[is_stored] = [cell.replace(".", ",") for cell in cells[is_stored]]
    return cells, point


def _has_dots_among_hundreds(texts: list[str], codes: np.ndarray) -> bool:
    """Whether a column holds both such as 987 and such as 1.034. `codes` (rows, columns) are places in `texts`."""
    hundreds = np.array([len(text) >= 3 and text.isdigit() for text in texts], bool)
    dotted = np.array([text[-4:-3] == "." for text in texts], bool)
    return bool((hundreds[codes].any(axis=0) & dotted[codes].any(axis=0)).any())


def as_numbers(
    cells: np.ndarray, place: Callable[[int, int], str], decimal: str | None, missing: Collection[str], delimiter: str
) -> tuple[np.ndarray, np.ndarray]:
    """Cells (rows, columns) as floats, and a mask of those that are neither numbers nor missing.

    The `delimiter` is empty for a file that is not text.
    """
    if decimal is None and not delimiter:
        cells, decimal = _with_the_texts_mark(cells, place, missing)
    codes, distinct = pd.factorize(cells.ravel())
    tidied = [_tidy(cell) for cell in distinct]
    named = {_tidy(code)[0] for code in missing}
    absent = MISSING | named

    def place_of(k: int) -> str:
        return f"{distinct[k]!r} ({place(*divmod(int((codes == k).argmax()), cells.shape[1]))})"

    if (point := decimal) is None:
        texts = ["" if text in absent else text for text, _ in tidied]
        # Semicolons come from countries where 1.234 is a thousand and more, and commas from those where it is not.
        doubt_dots = delimiter == ";"
        if delimiter not in (";", ","):
            doubt_dots = _has_dots_among_hundreds(texts, codes.reshape(cells.shape))
        point = _decimal_point(texts, doubt_dots, place_of)
    style, plain = _STYLES[point], str.maketrans(point, ".", "." if point == "," else ",")
    values, wrong = np.full(len(distinct), np.nan), np.zeros(len(distinct), bool)
    for k, (text, factor) in enumerate(tidied):
        if text not in absent and style.fullmatch(text):
            values[k] = factor * float(text.translate(plain))
        else:
            wrong[k] = text not in absent
    wrong |= np.isinf(values)
    numeric_codes = [float(code.replace(",", ".")) for code in named if re.fullmatch(r"[+-]?\d+([.,]\d*)?", code)]
    values[np.isin(values, [ALWAYS_MISSING, *numeric_codes]) | wrong] = np.nan
    return values[codes].reshape(cells.shape), wrong[codes].reshape(cells.shape)


def sentinels_in(column: np.ndarray) -> np.ndarray:
    """Where a column holds a code such as -999 that cannot be one of its values."""
    coded, crsp = np.isin(column, SENTINELS), crsp_codes_in(column)
    others = column[~coded & ~crsp & ~np.isnan(column)]
    if not coded.any() or not len(others) or others.min() >= 0:
        return coded | crsp
    return crsp | (coded & (column < others.min() - np.ptp(others)))


def crsp_codes_in(column: np.ndarray) -> np.ndarray:
    """Where a column holds one of CRSP's codes among returns in decimals: small, and never much below -1."""
    coded = np.isin(column, CRSP_CODES)
    others = column[~coded & ~np.isin(column, SENTINELS) & ~np.isnan(column)]
    if coded.any() and others.any() and others.min() >= -1 and np.median(np.abs(others[others != 0])) < 0.5:
        return coded
    return np.zeros(len(column), bool)
