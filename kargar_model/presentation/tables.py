"""Tables as files: CSV for programs, and LaTeX for a paper."""

import re
from typing import TYPE_CHECKING, Any

from kargar_model.model.quantities import attributes
from kargar_model.results.summary import format_cell

if TYPE_CHECKING:
    import pandas as pd

ROUNDING_NOISE = 1e-15


def as_csv(table: "pd.DataFrame") -> bytes:
    """At full precision. A label that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(label: Any) -> Any:
        return f"'{label}" if isinstance(label, str) and label.startswith(("=", "+", "-", "@")) else label

    return str(table.rename(index=inert, columns=inert).to_csv()).encode()


def _in_words(label: Any) -> str:
    try:
        return attributes(label)["long_name"]
    except (KeyError, AttributeError):
        return format_cell(label)


def _latex_number(value: float) -> str:
    digits, _, power = f"{0 if abs(value) < ROUNDING_NOISE else value:.4g}".partition("e")
    if digits == "nan":
        return "--"
    return "$" + digits.replace("inf", r"\infty") + (rf" \times 10^{{{int(power)}}}" if power else "") + "$"


def as_latex(table: "pd.DataFrame", note: str = "", in_words: bool = False) -> bytes:
    """A tabular for the booktabs package, to four digits. `in_words` spells out the model's quantities."""
    label = _in_words if in_words else format_cell
    shown = table.rename(index=label, columns=label)
    shown = shown.rename_axis(index=[name and re.sub(r"[\W_]", " ", name) for name in table.index.names])
    # Rows may repeat a label, which a Styler allows only while nothing is styled.
    style = shown.style.format(
        lambda value: _latex_number(value) if isinstance(value, float) else str(value), escape="latex"
    )
    for axis in (0, 1):
        style.format_index(escape="latex", axis=axis)
    columns = "l" * table.index.nlevels + "r" * table.shape[1]
    latex = style.to_latex(column_format=columns, hrules=True, sparse_index=False)
    footer = rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {note}}} \\" + "\n" if note else ""
    return str(latex.replace("\\bottomrule\n", "\\bottomrule\n" + footer)).encode()


def table_files(table: "pd.DataFrame", title: str, of_model: bool = False) -> dict[str, bytes]:
    """By file name: the table as CSV and as LaTeX. One `of_model` gets a note on its units."""
    name, _, remark = title.partition(" (")
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower().replace("'", "").replace(".", "")).strip("-")
    note = f"{remark.rstrip(')').capitalize()}. " * bool(remark) + "Rates are decimals per year." if of_model else ""
    return {f"{stem}.csv": as_csv(table), f"{stem}.tex": as_latex(table, note, of_model)}
