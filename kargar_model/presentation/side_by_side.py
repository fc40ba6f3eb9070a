"""Several economies in one table, each named by what sets it apart."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.presentation.economies import changes_of, model_values, name_of, task_of
from kargar_model.presentation.views import is_compared, tables_for_report
from kargar_model.presentation.words import settings
from kargar_model.results.files import as_result
from kargar_model.results.labels import Label, lower_first
from kargar_model.results.result import Result
from kargar_model.results.table import Entry, Table, contents_of, entries_of, label_of

MOST = 6
"""More could not be told apart in a figure."""
DIFFERENCES_IN_A_NAME = 3


def _inputs(result: Result) -> list[dict[str, Any]]:
    """In the order in which they serve to tell results apart."""
    task = {key: value for key, value in task_of(result).items() if isinstance(value, int | float | str)}
    task.pop("equations", None)
    return [model_values(result), task, result.params.model_dump(exclude_none=True)]


def _differing(inputs: list[dict[str, Any]]) -> list[str]:
    keys = dict.fromkeys(key for each in inputs for key in each)
    return [key for key in keys if any(each.get(key) != inputs[0].get(key) for each in inputs)]


def _names(results: list[Result]) -> list[str]:
    inputs: list[dict[str, Any]] = [{} for _ in results]
    for level in zip(*map(_inputs, results), strict=True):
        inputs = [ours | more for ours, more in zip(inputs, level, strict=True)]
        keys = _differing(inputs)
        names = [settings({key: each[key] for key in keys if key in each}) or "Default" for each in inputs]
        if len(keys) > DIFFERENCES_IN_A_NAME or (
            len(keys) > 1 and all(changes_of(each) is not None for each in results)
        ):
            by_changes = [name_of(each).removeprefix("the ") for each in results]
            if len(set(by_changes)) == len(results):
                return [name if "=" in name.split(" ")[1:2] else name[:1].upper() + name[1:] for name in by_changes]
        if len(set(names)) == len(results) and len(keys) <= DIFFERENCES_IN_A_NAME:
            return names
    return [f"Economy {number}" for number in range(1, len(results) + 1)]


def named(given: Any) -> dict[str, Result]:
    """From results or their files: a list, or a dictionary by the user's own names."""
    items = list(given.values() if isinstance(given, Mapping) else given)
    if not 1 <= len(items) <= MOST:
        raise InputError(f"A report holds from 1 to {MOST} results, not {len(items)}. For many economies, use a sweep.")
    results = [as_result(each) for each in items]
    kinds = list(dict.fromkeys(each.kind.replace("_", " ") for each in results))
    if len(kinds) > 1:
        raise InputError(f"Only results of one kind can be set side by side, and these are: {', '.join(kinds)}.")
    if len(results) > 1 and kinds == ["sweep"]:
        raise InputError("Sweeps cannot be set side by side. Report each alone, or make their difference another axis.")
    if len({frozenset(model_values(each)) for each in results}) > 1:
        raise InputError("These results are of different models, which do not have the same parameters.")
    names = list(map(str, given)) if isinstance(given, Mapping) else _names(results)
    if len(set(names)) < len(names):
        raise InputError("Two of the results have the same name.")
    return dict(zip(names, results, strict=True))


class Line(NamedTuple):
    label: Label
    stored: Any
    """The value in the units that files keep."""
    shown: Entry


def _lines(result: Result, tables: dict[str, Table]) -> dict[tuple[str, str, str], Line]:
    lines = {}
    for title, table in tables.items():
        contents = contents_of(table)
        entries = entries_of(table, contents)
        for j, column in enumerate(contents.columns):
            heading = label_of(column, table.columns)
            if "error" in heading.words.lower():
                continue
            group = table.caption or title
            if len(contents.columns) > 1 or column != "value":
                group += f": {lower_first(f'{table.column_name} {heading.words}'.strip())}"
            for row, values, shown in zip(contents.rows, contents.values, entries, strict=True):
                if not is_compared(result, title, row, column):
                    continue
                label = label_of(row, table.rows)
                words = label.words if isinstance(row, str) else f"{(table.stub or ['Quarter'])[0]}: {label.words}"
                if heading.scale and "%" in heading.words:
                    words = words.split(" (%")[0]
                scale = heading.scale or label.scale or 1
                label = Label(words, scale, heading.style or label.style, group=group)
                lines[title, str(column), str(row)] = Line(label, values[j], shown[j])
    return lines


def _shared_notes(tables: list[dict[str, Table]], titles: set[str]) -> str:
    """The sentences of those tables' notes that are true of every economy. The one on digits comes last."""
    notes = [" ".join(table.note for title, table in each.items() if title in titles) for each in tables]
    sentences = dict.fromkeys(re.split(r"(?<=\.) (?=[A-Z])", notes[0]))
    shared = [each for each in sentences if all(each in note for note in notes)]
    return " ".join(sorted(shared, key=lambda sentence: "digit" in sentence.lower()))


def joined(results: dict[str, Result]) -> Table:
    tables = [tables_for_report(each) for each in results.values()]
    lines = [_lines(*each) for each in zip(results.values(), tables, strict=True)]
    labels = {key: line.label for each in lines for key, line in each.items()}
    groups = list(dict.fromkeys(label.group for label in labels.values()))
    has_value = {key for each in lines for key, line in each.items() if not pd.isna(line.stored)}
    keys = sorted((key for key in labels if key in has_value), key=lambda key: groups.index(labels[key].group))
    if not keys:
        raise InputError("These results have no numbers to set side by side.")
    values = [[each[key].stored if key in each else np.nan for each in lines] for key in keys]
    errors = [
        [each[key].shown.error / (labels[key].scale or 1) if key in each else 0 for each in lines] for key in keys
    ]
    index = pd.MultiIndex.from_tuples(keys, names=["table", "statistic", "quantity"])
    return Table(
        pd.DataFrame(values, index, list(results)),
        f"Each column is an economy. {_shared_notes(tables, {title for title, _, _ in keys})}",
        labels,
        {name: name for name in results},
        errors,
        decimals=None if changes_of(next(iter(results.values()))) is None else 3,
        digits=5,
        caption="The economies side by side",
        stub=[""],
    )
