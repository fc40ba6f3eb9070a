"""A table for a journal. It fills the width of the page, and needs only the packages booktabs and longtable.

Columns that would not fit go on in a further part below, and a table with many rows runs over pages.
"""

import re
from typing import NamedTuple

from kargar_model.presentation.notation import ems_of, in_latex
from kargar_model.results.labels import SYMBOL
from kargar_model.results.table import Cell, Sheet, paddings

PAGE = 41.0
"""In ems of the table's type: the narrowest usual page, which is A4 at 12 points with margins of an inch."""
PAGE_AT_NINE_POINTS = 48.0
"""The same page, for a table that smaller type keeps in fewer parts."""
GAP = 1.0
NARROWEST_LABELS = 13.0
"""Longer labels are wrapped, if that keeps the columns together."""
WIDEST_WORDS = 13.0
"""A column of words that is wider is wrapped."""
LINES_ON_A_PAGE = 47
"""Of the table's type, on the shortest usual page: US letter at 12 points, with margins of an inch."""
MAX_STUBS = 3


def _width(text: str) -> float:
    """In ems of Computer Modern, and never too little."""
    text = SYMBOL.sub(lambda symbol: "m" + "a" * len(re.findall(r"\d|_|[^\d_]+", symbol["index"] or "")), text)
    # A power of ten gains a multiplication sign and a 10.
    return sum(map(ems_of, text)) + (1.0 if re.search(r"\de[-+]\d", text) else 0.0)


def _wrapped(text: str, width: float) -> list[str]:
    lines: list[str] = []
    for word in re.findall(r"\S{1,9} = \S{1,9}(?!\S)|\(%[^()]{0,12}\),?|\S{1,18}", text):
        if lines and _width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _box(text: str, width: str, position: str = "t") -> str:
    return rf"\parbox[{position}]{{{width}}}{{\raggedright\hangindent=0.7em\relax {in_latex(text)}\strut}}"


class _Column(NamedTuple):
    alignment: str
    width: float
    heading: str
    cells: list[str]
    plain: list[str]
    """The heading and the cells, before they were set."""


def _number(cell: Cell, padding: str) -> str:
    text = "--" if cell.text == "-" else in_latex(cell.text)
    return text + (rf"\phantom{{{padding}}}" if padding else "")


def _column(heading: str, cells: list[Cell]) -> _Column:
    alignment, pads = "r" if any(cell.is_number for cell in cells) else "l", paddings(cells)
    width = max((_width(cell.text + pad) for cell, pad in zip(cells, pads, strict=True)), default=0.0)
    if width > WIDEST_WORDS:
        width, texts = WIDEST_WORDS, [_box(cell.text, f"{WIDEST_WORDS:g}em") for cell in cells]
    else:
        texts = [_number(cell, pad) for cell, pad in zip(cells, pads, strict=True)]
    lines = _wrapped(heading, min(max(width, 5.5, _width(heading) / 2.5), WIDEST_WORDS))
    width = max([width, *map(_width, lines)])
    plain = [heading, *(cell.text for cell in cells)]
    if width > WIDEST_WORDS:
        return _Column(alignment, WIDEST_WORDS, _box(heading, f"{WIDEST_WORDS:g}em", "b"), texts, plain)
    stacked = r" \\ ".join(map(in_latex, lines))
    if len(lines) > 1:
        stacked = rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{stacked}\end{{tabular}}"
    return _Column(alignment, width, stacked, texts, plain)


def _parts(columns: list[_Column], room: float) -> list[list[_Column]]:
    """As few as fit, and as even as they can be."""

    def split(most: int) -> list[list[_Column]]:
        parts: list[list[_Column]] = [[]]
        for column in columns:
            is_full = len(parts[-1]) == most or sum(each.width + GAP for each in [*parts[-1], column]) > room
            if parts[-1] and is_full:
                parts.append([])
            parts[-1].append(column)
        return parts

    fewest = len(split(len(columns)))
    even = split(-(-len(columns) // fewest))
    return even if len(even) == fewest else split(len(columns))


def _stubs(sheet: Sheet) -> list[_Column] | None:
    """Labels of several parts have a column for each, if that leaves room for the numbers."""
    if not 1 < len(sheet.stub) <= MAX_STUBS:
        return None
    stubs = [_column(name, [Cell(row[k]) for row in sheet.labels]) for k, name in enumerate(sheet.stub)]
    return stubs if sum(each.width + GAP for each in stubs) < PAGE / 2 else None


def _grids(sheet: Sheet, page: float) -> list[list[_Column]]:
    """Each part's columns, the labels included."""
    columns = [_column(name, [row[k] for row in sheet.cells]) for k, name in enumerate(sheet.header)]
    if stubs := _stubs(sheet):
        return [stubs + part for part in _parts(columns, page - sum(each.width + GAP for each in stubs))]
    plain = [", ".join(filter(None, row)) for row in [sheet.stub, *sheet.labels]]
    heading, *labels = plain
    natural, grids = max(map(_width, [heading, *labels])), []
    for part in _parts(columns, page - min(natural, NARROWEST_LABELS)):
        taken = sum(each.width + GAP for each in part)
        if natural + taken <= page:
            stub = _Column("l", natural, in_latex(heading), [in_latex(label) for label in labels], plain)
        else:
            rest = rf"\dimexpr\linewidth-{taken:.1f}em\relax"
            stub = _Column("l", page - taken, _box(heading, rest, "b"), [_box(label, rest) for label in labels], plain)
        grids.append([stub, *part])
    return grids


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(grid: list[_Column]) -> list[str]:
    return [r"\toprule", _row([column.heading for column in grid]), r"\midrule"]


def _body(grid: list[_Column], groups: list[str], is_long: bool) -> list[str]:
    lines = []
    for k, group in enumerate(groups):
        if group and (k == 0 or group != groups[k - 1]):
            heading = r"\makebox[0pt][l]{\itshape" + _box(group, r"\linewidth") + "}"
            lines += [r"\addlinespace"] if k else []
            lines.append(heading + (r" \\*" if is_long else r" \\"))
        lines.append(_row([column.cells[k] for column in grid]))
    return lines


def _layout(grid: list[_Column]) -> str:
    return r"@{\extracolsep{\fill}}" + "".join(column.alignment for column in grid) + "@{}"


def _on_one_page(grids: list[list[_Column]], groups: list[str], caption: str, note: str, size: str) -> list[str]:
    lines = [r"\par\addvspace{\medskipamount}\noindent\begin{minipage}{\linewidth}"]
    if caption:
        lines += [
            r"\ifcsname @captype\endcsname\else % Inside a table environment, the caption is yours to give.",
            rf"\expandafter\def\csname @captype\endcsname{{table}}{caption}\smallskip",
            r"\fi",
        ]
    lines.append(size + r"\setlength{\tabcolsep}{0.5em}")
    for grid in grids:
        lines.append(rf"\noindent\begin{{tabular*}}{{\linewidth}}{{{_layout(grid)}}}")
        lines += [*_head(grid), *_body(grid, groups, False), r"\bottomrule", r"\end{tabular*}\par\smallskip"]
    return [*lines, note, r"\end{minipage}\par\medskip"]


def _over_pages(grids: list[list[_Column]], groups: list[str], caption: str, note: str, size: str) -> list[str]:
    lines = [
        r"\par\begingroup" + size + r"\setlength{\tabcolsep}{0.5em}\setlength{\LTcapwidth}{\linewidth}",
        r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}\setlength{\LTpost}{\smallskipamount}",
        r"\setcounter{LTchunksize}{200}",
    ]
    for number, grid in enumerate(grids):
        if number or not caption:  # Every longtable takes a number, even with no caption.
            lines.append(r"\addtocounter{table}{-1}")
        lines.append(rf"\begin{{longtable}}{{{_layout(grid)}}}")
        if caption and not number:
            lines += [caption + r" \\", *_head(grid), r"\endfirsthead"]
        lines += [*_head(grid), r"\endhead", r"\bottomrule", r"\endfoot", *_body(grid, groups, True)]
        lines.append(r"\end{longtable}")
    return [*lines, note, r"\endgroup\medskip"]


def _height(grids: list[list[_Column]], sheet: Sheet, title: str) -> float:
    """In lines, with the rules and the gaps. The note's type is smaller."""
    lines = len(_wrapped(title, PAGE)) + 1 + 0.8 * len(_wrapped(sheet.note, PAGE_AT_NINE_POINTS))
    for grid in grids:
        counts = [[len(_wrapped(text, column.width + 0.01)) for text in column.plain] for column in grid]
        lines += 1 + sum(max(1, *row) for row in zip(*counts, strict=True))
        lines += sum(0.4 + len(_wrapped(group, PAGE)) for group in set(sheet.groups) if group)
    return lines


def typeset(sheet: Sheet, title: str = "", label: str = "") -> str:
    """`label` is the name by which the text can refer to it, after "tab:"."""
    grids, size = _grids(sheet, PAGE), r"\small"
    if len(tighter := _grids(sheet, PAGE_AT_NINE_POINTS)) < len(grids):
        grids, size = tighter, r"\fontsize{9}{11}\selectfont"
    key = re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")
    caption = rf"\caption{{{in_latex(title)}}}" + (rf"\label{{tab:{key}}}" if key else "") if title else ""
    note = rf"{{\footnotesize\sloppy\noindent {in_latex(sheet.note)}\par}}" if sheet.note else ""
    fits = _height(grids, sheet, title) <= LINES_ON_A_PAGE
    lines = (_on_one_page if fits else _over_pages)(grids, sheet.groups, caption, note, size)
    return "\n".join(filter(None, lines)) + "\n"
