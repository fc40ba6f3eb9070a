"""How a model is spoken of. The views are written once, and take their words and their choice of rows from here."""

from typing import Any

from kargar_model.interface.glossary import Glossary
from kargar_model.interface.problem import Poses, Problem, problem_of
from kargar_model.interface.solved import Solved
from kargar_model.presentation.narrators.base import Narrator
from kargar_model.presentation.narrators.kargar import KARGAR
from kargar_model.results.result import DatasetResult, group_of


def narrator_of(source: Any) -> Narrator:
    """Of a result or its dataset, of a `Solved`, or of a `Problem`."""
    if isinstance(source, Poses):
        source = problem_of(source)
    elif isinstance(source, Solved):
        source = source.problem
    elif isinstance(source, DatasetResult):
        source = group_of(source)
    attrs = source.file_attrs if isinstance(source, Problem) else source.attrs
    if "model" not in attrs:
        return KARGAR
    return Narrator(Glossary.from_json(attrs["glossary"]) if "glossary" in attrs else _glossary_in(source))


def _glossary_in(data: Any) -> Glossary:
    """A file from before 0.3.0 has none, and its names are told from its variables."""
    stems = (str(name).rpartition("_") for name in data.variables)
    names = list(dict.fromkeys(stem for stem, _, statistic in stems if statistic in ("mean", "at")))
    if "quantity" in getattr(data, "coords", ()):
        names = data["quantity"].values.tolist()
    states = data.attrs["states"].split(", ") if "states" in data.attrs else []
    states = states or [name for name in names if f"drift_{name}" in names]
    indicators = [name for name in names if name.startswith("binding_")]
    return Glossary.unlabelled(data.attrs["model"], states, names, indicators)
