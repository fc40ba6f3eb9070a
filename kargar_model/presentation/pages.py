"""Summaries and reports as HTML."""

from typing import Any

from jinja2 import Environment, PackageLoader

from kargar_model.presentation.notation import in_html
from kargar_model.results.table import as_table, paddings, sheet_of

MAX_ROWS = 200
TEMPLATES = Environment(loader=PackageLoader("kargar_model.presentation"), autoescape=True)
TEMPLATES.filters["set"] = in_html


def laid_out(title: str, values: Any) -> dict[str, Any]:
    """A table, as its template needs it."""
    table = as_table(values)
    sheet = sheet_of(table, MAX_ROWS)
    columns = list(zip(*sheet.cells, strict=True))
    return {
        "caption": table.caption or title,
        "sheet": sheet,
        "paddings": [paddings(column) for column in columns],
        "is_numeric": [any(cell.is_number for cell in column) for column in columns] or [True] * len(sheet.header),
    }


def tables_html(title: str, facts: dict[str, str], tables: dict[str, Any], warnings: tuple[str, ...]) -> str:
    shown = [laid_out(*each) for each in tables.items()]
    return TEMPLATES.get_template("summary.html").render(title=title, facts=facts, tables=shown, warnings=warnings)
