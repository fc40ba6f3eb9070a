"""The labels, units and headline that a user gives a model."""

from collections.abc import Mapping, Sequence
from typing import Any

from kargar_model.errors import InputError
from kargar_model.interface.glossary import Glossary, Term
from kargar_model.models.own.trace import TracedForm
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import as_spelt_in

Labels = dict[str, tuple[str, str]]
"""By name, its words and its unit, which may be empty."""
LONGEST = 120


def checked_labels(labels: Mapping[str, Any]) -> Labels:
    found = {}
    for name, label in labels.items():
        parts = list(label) if isinstance(label, tuple | list) else [label]
        if not (1 <= len(parts) <= 2 and all(isinstance(part, str) for part in parts) and parts[0].strip()):
            raise InputError(
                f'labels: give {name} its words, or its words and its unit, as in ("Interest rate", "% a year").'
            )
        words, unit = (" ".join(part.split()) for part in (*parts, "")[:2])
        if len(words + unit) > LONGEST or not (words + unit).isprintable():
            raise InputError(f"labels: that of {name} must be printable text of at most {LONGEST} characters.")
        found[name] = words, unit
    return found


def checked_headline(headline: Any) -> tuple[str, ...]:
    names = [headline] if isinstance(headline, str) else headline
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError('headline must be a list of names, such as ["r", "premium"].')
    return tuple(dict.fromkeys(names))


def glossary_of(form: TracedForm, labels: Labels, headline: Sequence[str]) -> Glossary:
    """A name that is both a quantity and a parameter labels the quantity."""
    outline = form.outline
    names = (*form.states, *form.guesses, *outline.products)
    terms, parameters, units = {}, {}, {}
    for word, (words, unit) in labels.items():
        name = as_spelt_in([*names, *form.parameters], word)
        if name.removeprefix("binding_") in outline.constraints and name in outline.indicators:
            terms[name] = Term(f"{words.removesuffix(' binds')} binds")
        elif name in names:
            terms[name] = Term(words, "" if unit.startswith("%") else unit, unit)
        elif name in form.parameters:
            parameters[name] = words
            if unit:
                units[name] = unit
        else:
            hint = suggestion(name, [*names, *form.parameters])
            raise InputError(f"labels: the model has no quantity or parameter {name!r}. {hint}")
    leading = tuple(as_spelt_in(names, name) for name in headline)
    for name in leading:
        if name not in names:
            raise InputError(f"headline: the model has no quantity {name!r}. {suggestion(name, names)}")
    states = tuple(form.states)
    return Glossary(
        form.name, states, names, outline.constraints, outline.indicators, leading, terms, parameters, units
    )
