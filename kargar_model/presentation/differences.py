"""What sets several results apart, as a name for each and as a sentence."""

from typing import Any

from kargar_model.parameters.meanings import MEANINGS, Meaning, short_name
from kargar_model.presentation.economies import (
    changes_of,
    meaning_of,
    model_values,
    name_of,
    parameter_label,
)
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.tasks import equations_of, have_the_same_equations, task_of
from kargar_model.presentation.words import listed, setting, settings, value_in_words
from kargar_model.results.digits import exactly
from kargar_model.results.labels import in_words, lower_first, upper_first
from kargar_model.results.result import DatasetResult, Result

Inputs = list[dict[str, Any]]
"""For each result, values by name."""
DIFFERENCES_IN_A_NAME = 3
NO_EFFECT = ("equations", "years", "keep_paths", "start_x", "start_y")
"""These change no number that is shown, or are told apart from the rest, as the start and the equations are."""
FIRST_DIGEST_LENGTH = 16
"""That of version 0.2.0, which made it in another way. It could differ between two runs of the same equations."""
UNKNOWN_EQUATIONS = (
    "Their equations may differ: some may date from version 0.2.0, whose record of the equations cannot be compared "
    "with others. Solve them again to find out."
)
WORDS = {"calibrate": "targets", "through": "parameter raised", "share": "cut in leverage"}


def are_of_one_model(results: list[Result]) -> bool:
    """If so they have the same parameters, though their equations may differ."""
    if len({frozenset(model_values(each)) for each in results}) > 1:
        return False
    if have_the_same_equations(results):
        return True
    # Models that merely use the same letters give them different meanings.
    for name in model_values(results[0]):
        if len({_stated_meaning(each, name) for each in results} - {None}) > 1:
            return False
    return True


def _stated_meaning(result: Result, name: str) -> str | None:
    """It is None if the parameter has no label."""
    meaning = meaning_of(result, name)
    return None if meaning == Meaning("", in_words(name)) else parameter_label(result, name).words.casefold()


def _values(result: Result) -> dict[str, Any]:
    """A fitted value counts to the digits that are shown, since those after them are the search's noise."""
    values = model_values(result)
    if result.kind != "calibration":
        return values
    return {name: float(exactly(value)) if isinstance(value, float) else value for name, value in values.items()}


def _shared_values(results: list[Result]) -> Inputs:
    """Different models share a parameter only if each says that it means the same."""
    values = [_values(each) for each in results]
    names = [name for name in values[0] if all(name in each for each in values)]
    if not are_of_one_model(results):
        meanings = {name: {_stated_meaning(each, name) for each in results} for name in names}
        names = [name for name in names if len(meanings[name]) == 1 and None not in meanings[name]]
    return [{name: each[name] for name in names} for each in values]


def _by_model(results: list[Result]) -> list[str]:
    """Each model's name and, if it is there twice, what sets its economies apart."""
    models = [upper_first(narrator_of(each).name) for each in results]
    names = list(models)
    for model in {each for each in models if models.count(each) > 1}:
        places = [k for k, each in enumerate(models) if each == model]
        alike = [results[k] for k in places]
        apart = names_of(alike) if are_of_one_model(alike) else [f"Economy {k + 1}" for k in places]
        for k, name in zip(places, apart, strict=True):
            names[k] = f"{model}, {lower_first(name)}"
    return names


def _sets_of_equations(results: list[Result]) -> list[str] | None:
    """For each result, such as "set 2". It is empty if all have the same equations, and None if that is not known."""
    digests = [equations_of(each) for each in results]
    distinct = list(dict.fromkeys(digests))
    if len(distinct) == 1:
        return []
    if any(digest is not None and len(digest) == FIRST_DIGEST_LENGTH for digest in digests):
        return None
    return [f"set {distinct.index(digest) + 1}" for digest in digests]


def _start(result: Result) -> str:
    given = task_of(result).get("start") or {name: getattr(result.params, f"start_{name}", None) for name in "xy"}
    return settings({name: value for name, value in given.items() if value is not None}) or "the steady state"


def _experiment(result: Result) -> dict[str, Any]:
    """What was asked of the economy, such as the size of a shock and the state that it strikes."""
    task = {WORDS.get(key, key): value for key, value in task_of(result).items() if key not in (*MEANINGS, *NO_EFFECT)}
    return task | {"start": _start(result)} if isinstance(result, DatasetResult) else task


def _run(result: Result) -> dict[str, Any]:
    """How the numbers were computed, such as the tolerance and the number of paths."""
    values = result.params.model_dump() | {key: value for key, value in task_of(result).items() if key in MEANINGS}
    told = {*model_values(result), *NO_EFFECT}
    return {key: value for key, value in values.items() if key not in told}


def _differing(inputs: Inputs) -> Inputs:
    """Those that are not the same for all. A list or a table is too long to print, so it gets a number."""
    found: Inputs = [{} for _ in inputs]
    for key in dict.fromkeys(key for each in inputs for key in each):
        values = [each.get(key) for each in inputs]
        distinct = [value for k, value in enumerate(values) if value not in values[:k]]
        if len(distinct) == 1:
            continue
        numbers = [value for value in distinct if isinstance(value, float)]
        look_alike = len(set(map(exactly, numbers))) < len(numbers)
        for ours, value in zip(found, values, strict=True):
            if look_alike and isinstance(value, float):
                value = repr(float(value))
            if isinstance(value, list | dict):
                value = f"set {distinct.index(value) + 1}"
            ours[key] = "default" if value is None else value
    return found


def _economies(results: list[Result]) -> list[str] | None:
    """By their parameters alone. It is None if that would take too many words."""
    values = _differing([_values(each) for each in results])
    names = [settings(each) for each in values]
    if len(values[0]) > 1 and all(changes_of(each) is not None for each in results):
        by_changes = [name_of(each).removeprefix("the ") for each in results]
        if len(set(by_changes)) == len(set(names)):
            return [name if "=" in name else name[:1].upper() + name[1:] for name in by_changes]
    return names if len(values[0]) <= DIFFERENCES_IN_A_NAME else None


def names_of(results: list[Result]) -> list[str]:
    """A name that gave only part of a difference would take the credit for all of it, so each gives all or none."""
    if not are_of_one_model(results):
        return _by_model(results)
    names, numbered = _economies(results), [f"Economy {number}" for number in range(1, len(results) + 1)]
    equations = _sets_of_equations(results)
    if names is None or equations is None:
        return numbered
    for k, which in enumerate(equations):
        names[k] = ", ".join(filter(None, [setting("equations", which), names[k]]))
    for inputs_of in (_experiment, _run):
        inputs = _differing([inputs_of(each) for each in results])
        if len(inputs[0]) > DIFFERENCES_IN_A_NAME:
            return numbered
        for k, each in enumerate(inputs):
            words = [f"from {value}" if key == "start" else setting(key, value) for key, value in each.items()]
            names[k] = ", ".join(filter(None, [names[k], *words]))
        if len(set(names)) == len(results):
            return names
    return numbered


def differences_in_words(results: list[Result]) -> str:
    """Every input that differs, whatever names the results have been given."""
    parameters, is_one_model = _differing(_shared_values(results)), are_of_one_model(results)
    others = [_differing(list(map(each, results))) for each in (_experiment, _run)] if is_one_model else []
    is_short = len(parameters[0]) <= DIFFERENCES_IN_A_NAME
    clauses = []
    for inputs in [parameters, *others] if is_short else others:
        for key in inputs[0]:
            values = [value_in_words(each[key]).replace(", ", " with ") for each in inputs]
            clauses.append(f"{lower_first(short_name(key))} ({listed(values)})")
    if not is_short:
        clauses.insert(0, f"{len(parameters[0])} parameters, which the table of parameters gives")
    equations = _sets_of_equations(results) if is_one_model else []
    if not is_one_model:
        clauses.insert(0, f"their models ({listed(narrator_of(each).name for each in results)})")
    if equations:
        clauses.insert(0, f"their equations ({listed(equations)})")
    known = f"In this order, they differ in {'; and in '.join(clauses)}." if clauses else ""
    return f"{known} {UNKNOWN_EQUATIONS}".strip() if equations is None else known
