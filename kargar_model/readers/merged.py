"""A workbook's merged cells, which pandas does not report. Each holds its value in its top left corner alone."""

import io
import re
import zipfile
from typing import Any, NamedTuple

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


class Merged(NamedTuple):
    lines: range
    """From 1, as rows are numbered."""
    columns: range
    """From 0."""


def merged_in_xlsx(data: bytes, name: str) -> list[Merged]:
    # openpyxl gives them only if it makes an object of every cell, even of those in a vast and empty range.
    from openpyxl.reader.workbook import WorkbookParser
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parser = WorkbookParser(archive, "xl/workbook.xml", keep_links=False)
        parser.parse()
        content = archive.read(next(link.target for sheet, link in parser.find_sheets() if sheet.name == name))
    bounds = [range_boundaries(reference.decode()) for reference in _MERGE.findall(content)]
    return [Merged(range(top, bottom + 1), range(left - 1, right)) for left, top, right, bottom in bounds]


def merged_in_xls(sheet: Any) -> list[Merged]:
    """Of a sheet that xlrd has read with its formatting."""
    return [Merged(range(top + 1, end + 1), range(left, right)) for top, end, left, right in sheet.merged_cells]
