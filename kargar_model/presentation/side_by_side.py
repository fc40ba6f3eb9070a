"""Several economies in one table, each named by what sets it apart."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.presentation.differences import are_of_one_model, differences_in_words, names_of
from kargar_model.presentation.economies import changes_of, model_values, parameter_label
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.tasks import have_the_same_equations
from kargar_model.presentation.views import is_compared, summary_of, tables_for_report
from kargar_model.presentation.words import subject_of, unlike_in_words
from kargar_model.results.files import as_result
from kargar_model.results.labels import Label, lower_first
from kargar_model.results.result import Result
from kargar_model.results.table import Entry, Table, contents_of, entries_of, label_of

MOST = 6
"""More could not be told apart in a figure."""
NUMBERS = ("one", "two", "three", "four", "five", "six")


def named(given: Any) -> dict[str, Result]:
    """From results or their files: a list, or a dictionary by the user's own names."""
    items = list(given.values() if isinstance(given, Mapping) else given)
    if not 1 <= len(items) <= MOST:
        raise InputError(f"A report holds from 1 to {MOST} results, not {len(items)}. For many economies, use a sweep.")
    results = [as_result(each) for each in items]
    kinds = list(dict.fromkeys(subject_of(each).replace("_", " ") for each in results))
    if len(kinds) > 1:
        raise InputError(f"Only results of one kind can be set side by side, and these are: {', '.join(kinds)}.")
    if len(results) > 1 and kinds == ["sweep"]:
        raise InputError("Sweeps cannot be set side by side. Report each alone, or make their difference another axis.")
    names = list(map(str, given)) if isinstance(given, Mapping) else names_of(results)
    if len(set(names)) < len(names):
        raise InputError("Two of the results have the same name.")
    return dict(zip(names, results, strict=True))


class Heading(NamedTuple):
    """Of a number's row or column in its own table."""

    words: str
    """With the unit, and in lower case."""
    scale: float | None
    is_relative: bool
    """Whether it is the endowment's price, which is shown as a proportional change."""
    meaning: str
    """Of a parameter, whose heading is only its symbol."""


class Sense(NamedTuple):
    """What a number is. Models share a row only if they agree in all of it."""

    row: Heading | None = None
    column: Heading | None = None


Key = tuple[str, str, str]
"""The table, the column and the row that a number comes from."""


class Line(NamedTuple):
    label: Label
    stored: Any
    """The value in the units that files keep."""
    shown: Entry
    place: float
    """Of a row that is a number, such as a horizon. Economies need not have the same ones."""
    sense: Sense = Sense()


def _lines(result: Result, tables: dict[str, Table], every: bool = False) -> dict[Key, Line]:
    """The cells that its view picks for a comparison, or else `every` one."""
    price, parameters = narrator_of(result).price, model_values(result)

    def described(name: Any, label: Label) -> Heading:
        meaning = parameter_label(result, name).words if name in parameters else ""
        return Heading(label.words.casefold(), label.scale, name == price, meaning.casefold())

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
            if not isinstance(contents.rows[0], str):
                group += f", by {lower_first((table.stub or ['Quarter'])[0])}"
            for row, values, shown in zip(contents.rows, contents.values, entries, strict=True):
                if not (every or is_compared(result, title, row, column)):
                    continue
                label = label_of(row, table.rows)
                words = label.words
                if heading.scale and "%" in heading.words:
                    words = words.split(" (%")[0]
                scale = heading.scale or label.scale or 1
                sense = Sense(described(row, label), described(column, heading))
                label = Label(words, scale, heading.style or label.style, group=group)
                place = float(row) if isinstance(row, Real) else 0.0
                lines[title, str(column), str(row)] = Line(label, values[j], shown[j], place, sense)
    return lines


def _comparable(results: list[Result], lines: list[dict[Key, Line]]) -> tuple[list[dict[Key, Line]], str]:
    """The lines that can share rows, and what must be said of the others."""
    if have_the_same_equations(results):
        return lines, ""
    senses: dict[Key, list[Sense]] = {}
    for each in lines:
        for key, line in each.items():
            senses.setdefault(key, []).append(line.sense)
    unlike = {key: found for key, found in senses.items() if len(set(found)) > 1}
    unshared = set() if are_of_one_model(results) else {key for key, found in senses.items() if len(found) < len(lines)}
    sentences = ["What only some of the models show is left out."] if unshared - unlike.keys() else []
    if unlike:
        sentences.append(unlike_in_words(_name_of_unlike(key, found) for key, found in unlike.items()))
    left_out = unshared | unlike.keys()
    return [{key: line for key, line in each.items() if key not in left_out} for each in lines], " ".join(sentences)


def _name_of_unlike(key: Key, senses: list[Sense]) -> str:
    """The column's if the quantities are in columns, as along a path, and otherwise the row's."""
    _, column, row = key
    return column if len({each.column for each in senses}) > 1 else row


def shared_title(results: list[Result]) -> str:
    """It names the model only if they all have that one."""
    titles = [summary_of(each).title for each in results]
    if len(set(titles)) == 1:
        return titles[0]
    return titles[0].removesuffix(f" of {narrator_of(results[0]).glossary.model}")


def _note(results: dict[str, Result], tables: list[dict[str, Table]], titles: set[str], left_out: str) -> str:
    """What those tables' notes say of every economy, then of each alone, and last of the digits."""
    notes = [" ".join(table.note for title, table in each.items() if title in titles) for each in tables]
    sentences = [list(dict.fromkeys(re.split(r"(?<=\.) (?=[A-Z])", note))) for note in notes]
    shared = [each for each in sentences[0] if all(each in others for others in sentences)]
    parts = ["Each column is an economy.", differences_in_words(list(results.values())), left_out]
    parts += [each for each in shared if "digit" not in each.lower()]
    for name, ours in zip(results, sentences, strict=True):
        if own := " ".join(each for each in ours if each not in shared):
            parts.append(f"For “{name}”: {lower_first(own)}")
    return " ".join(filter(None, [*parts, *(each for each in shared if "digit" in each.lower())]))


def joined(results: dict[str, Result]) -> Table:
    tables = [tables_for_report(each) for each in results.values()]
    lines = [_lines(*each) for each in zip(results.values(), tables, strict=True)]
    lines, left_out = _comparable(list(results.values()), lines)
    if left_out and not any(lines):  # They may share some of their lesser quantities.
        lines = [_lines(*each, every=True) for each in zip(results.values(), tables, strict=True)]
        lines, left_out = _comparable(list(results.values()), lines)
    if left_out and not any(lines):
        raise InputError(
            "These results are of different models, which share no quantity that they show. To be shared, it needs "
            f"the same name, label and unit in each. {left_out}"
        )
    labels: dict[Key, Label] = {}
    for each in lines:  # The first economy that has a row gives it its words, its unit and its group.
        labels |= {key: line.label for key, line in each.items() if key not in labels}
    groups = list(dict.fromkeys(label.group for label in labels.values()))
    has_value = {key for each in lines for key, line in each.items() if not pd.isna(line.stored)}
    places = {key: (groups.index(labels[key].group), line.place) for each in lines for key, line in each.items()}
    keys = sorted((key for key in labels if key in has_value), key=places.__getitem__)
    if not keys:
        raise InputError("These results have no numbers to set side by side.")
    values = [[each[key].stored if key in each else np.nan for each in lines] for key in keys]
    errors = [
        [each[key].shown.error / (each[key].label.scale or 1) if key in each else 0 for each in lines] for key in keys
    ]
    first = next(iter(results.values()))
    index = pd.MultiIndex.from_tuples(keys, names=["table", "statistic", "quantity"])
    return Table(
        pd.DataFrame(values, index, list(results)),
        _note(results, tables, {title for title, _, _ in keys}, left_out),
        labels,
        {name: name for name in results},
        errors,
        decimals=None if changes_of(first) is None else 3,
        digits=5,
        caption=f"{shared_title(list(results.values()))}, in {NUMBERS[len(results) - 1]} economies",
        stub=[""],
    )
