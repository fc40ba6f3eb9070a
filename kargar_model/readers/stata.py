"""Stata files, in which a column may show labels and store codes."""

import io

import pandas as pd

from kargar_model.readers.cells import is_missing, is_number
from kargar_model.readers.dates import spell


def stata_table(data: bytes) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table, and a note for each column whose labels and codes say different things."""
    with pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as reader:
        table = reader.read()
        label_sets = reader.value_labels()
        # pandas has no public record of which set a column uses, and refuses to apply one that repeats a label.
        set_names = dict(zip(table.columns, reader._lbllist, strict=True)) if label_sets else {}
    notes = {}
    for name, set_name in set_names.items():
        if set_name in label_sets:
            table[name], note = _labelled(table[name], label_sets[set_name])
            if note:
                notes[name] = note
    # pandas saves its row numbers under this name.
    if "index" in table and table["index"].tolist() == list(range(len(table))):
        table = table.drop(columns="index")
    return table, notes


def _labelled(column: pd.Series, labels: dict[int, str]) -> tuple[pd.Series, str]:
    """The labels, if they are numbers or dates that were encoded; otherwise the codes."""
    codes = set(column.dropna().unique())
    shown = {code: label.strip() for code, label in labels.items() if code in codes}
    differing = [code for code, label in shown.items() if label not in (str(code), f"{code}.0")]
    if not differing:
        return column, ""
    example = f"{shown[differing[0]][:40]!r} for {differing[0]}"
    filled = [label for label in shown.values() if not is_missing(label)]
    are_values = [is_number(label) or spell(label) is not None for label in filled]
    is_dated_already = all(spell(str(code)) for code in shown)
    if len(shown) == len(codes) and filled and all(are_values) and not is_dated_already:
        note = f"Column {column.name} has value labels, such as {example}. The labels are read, and not the codes."
        return column.map(shown), note
    is_dummy = codes <= {0, 1} and len(filled) == len(shown) and not any(are_values)
    if is_dummy:
        return column, ""
    return column, (
        f"Column {column.name} has value labels, such as {example}. The codes are read, and not the labels. "
        "If a code means no value, give it to --missing."
    )
