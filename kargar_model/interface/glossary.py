"""A model's names, with the words and units by which a reader sees them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, Self

from kargar_model.results.labels import in_words, without_underscores

STATISTICS = {"mean": "mean", "sd": "standard deviation", "steady": "at the steady state"}
CHANCES = {"reach": "has bound", "leave": "has been slack"}
"""What a crisis experiment tells of each constraint, by the start of its variable's name."""
_OF_A_NAME = {
    "drift": "Drift of",
    "diffusion": "Diffusion of",
    "growth": "Growth of",
    "exposure": "Exposure of",
}
_DYNAMICS = (*(f"{prefix}_" for prefix in ("drift", "diffusion", "exposure")), "price_of_risk")


class Term(NamedTuple):
    words: str
    units: str = ""
    """Of the numbers as they are stored, if they are known."""
    shown_as: str = ""
    """A unit that the model's author chose. If it starts with %, the numbers are shown times 100."""


def own_name(name: str) -> str:
    """Words for a quantity that has no label."""
    prefix, _, rest = name.partition("_")
    if prefix == "binding" and rest:
        return f"Constraint {without_underscores(rest)} binds"
    if prefix not in _OF_A_NAME or not rest:
        return in_words(name)
    state, _, shock = rest.rpartition("_")
    if state and shock.isdigit() and prefix in ("diffusion", "exposure"):
        rest = f"{state}, shock {shock}"
    return f"{_OF_A_NAME[prefix]} {without_underscores(rest)}"


@dataclass(frozen=True)
class Glossary:
    model: str
    states: tuple[str, ...]
    names: tuple[str, ...]
    """All that a solution gives at a state, with the states first. They are the rows of every table."""
    constraints: tuple[str, ...] = ()
    """Each has an indicator among the names, which is `binding_` and its own."""
    indicators: tuple[str, ...] = ()
    """The names that are 0 or 1. Their means are probabilities."""
    headline: tuple[str, ...] = ()
    """What summaries show. It is empty if the model's author has not chosen."""
    terms: Mapping[str, Term] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)
    """The meanings of those that have one."""
    parameter_units: Mapping[str, str] = field(default_factory=dict)
    """Each is shown as a `Term.shown_as` is."""

    def term(self, name: str) -> Term:
        return self.terms.get(name) or Term(own_name(name))

    def constraint(self, name: str) -> str:
        """Such as "Dealers' margin"."""
        return self.term(f"binding_{name}").words.removesuffix(" binds")

    @property
    def substantive(self) -> tuple[str, ...]:
        """The names but for those that only describe the dynamics, and are not in the headline."""
        growth = {
            name.replace("exposure_", "growth_", 1).removesuffix("_1") for name in self.names if "exposure_" in name
        }
        return tuple(
            name for name in self.names if name in self.headline or not (name.startswith(_DYNAMICS) or name in growth)
        )

    @property
    def leading(self) -> tuple[str, ...]:
        """The headline or, without one, the quantities that are likeliest to be wanted."""
        return self.headline or tuple(name for name in self.substantive if name not in self.states)

    def attributes(self, name: str, statistic: str = "", is_error: bool = False) -> dict[str, str]:
        """netCDF attributes for a variable, for one of its `STATISTICS`, or for the error of that."""
        words, units, shown_as = self.term(name)
        if statistic:
            words += f", {STATISTICS[statistic]}"
        if is_error:
            words += ", estimated error"
        described = {"long_name": words, "units": units, "shown_as": shown_as}
        return {key: text for key, text in described.items() if text}

    def to_json(self) -> str:
        return json.dumps(asdict(self), ensure_ascii=False)

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        lists = {key: tuple(stored[key]) for key in ("states", "names", "constraints", "indicators", "headline")}
        terms = {name: Term(*term) for name, term in stored["terms"].items()}
        units = stored.get("parameter_units", {})
        return cls(stored["model"], **lists, terms=terms, parameters=stored["parameters"], parameter_units=units)

    @classmethod
    def unlabelled(cls, model: str, states: Iterable[Any], names: Iterable[Any], indicators: Iterable[str]) -> Self:
        """For a file from before 0.3.0, which has no glossary."""
        flags = tuple(indicators)
        constraints = tuple(name.removeprefix("binding_") for name in flags if name.startswith("binding_"))
        return cls(model, tuple(map(str, states)), tuple(map(str, names)), constraints, flags)
