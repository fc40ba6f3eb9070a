"""What can be said of any model, from its glossary alone."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kargar_model.interface.glossary import Glossary
from kargar_model.interface.states import free_name
from kargar_model.parameters.meanings import Meaning
from kargar_model.presentation.facts import accuracy_fact
from kargar_model.presentation.words import STATISTICS, label_from, listed, unit_of, value_in_words
from kargar_model.results.digits import supported
from kargar_model.results.labels import PERCENT, Label, in_words, lower_first, without_underscores
from kargar_model.results.summary import Summary

PANELS = 6
"""In one figure."""


class Narrator:
    decimals: int | None = None
    """The most that tables show. If it is None, they show so many significant `digits`."""
    digits = 5
    source = ""
    baseline: Mapping[str, Any] | None = None
    """The parameters that a result's are described against. A user's own model has none that a result records."""
    steady_state_note = "The steady state is where no state has a drift."
    states_note = ""
    symbols_note = ""
    long_run_note = ""
    parameters_note = ""
    table_error_scale = "a quantity's size"
    subject = "The main quantities"
    at_rest_caption = ""

    def __init__(self, glossary: Glossary) -> None:
        self.glossary = glossary

    # Words.

    @property
    def name(self) -> str:
        """Of the model, inside a sentence. A user's is named after its function."""
        function = self.glossary.model
        return (
            "the unnamed model" if function in ("model", "<lambda>") else f"the {without_underscores(function)} model"
        )

    @property
    def about(self) -> str:
        states = [self.the(name) for name in self.glossary.states]
        start = f"This is the model “{self.glossary.model}”"
        if not states:
            return f"{start}."
        return f"{start}, whose {'state is' if len(states) == 1 else 'states are'} {listed(states)}."

    @property
    def quantities_note(self) -> str:
        has_units = any(term.shown_as for term in self.glossary.terms.values())
        return f"Quantities {'with no unit ' * has_units}are in the model's own units."

    def title(self, what: str) -> str:
        return f"{what} of {self.glossary.model}"

    def attributes(self, name: str, statistic: str = "") -> dict[str, str]:
        attrs = self.glossary.attributes(name)
        return attrs | {"long_name": f"{attrs['long_name']}, {STATISTICS[statistic]}"} if statistic else attrs

    def label(self, name: str, statistic: str = "") -> Label:
        """Of a variable, or of a `statistic` of it. A constraint's is the share of time that it binds."""
        if self._is_binding(name) and statistic in ("", "mean"):
            return Label(f"{self.glossary.term(name).words} (% of time)", PERCENT)
        return label_from(self.attributes(name, statistic))

    def key_in(self, data: Any, name: str) -> str:
        """Of a quantity in a dataset. It has underscores after it if its name is that of an axis or a statistic."""
        if name not in self.glossary.names:
            return name
        words = self.glossary.term(name).words
        for key in (name, free_name(f"{name}_", self.glossary.names)):
            if key in data.data_vars and data[key].attrs.get("long_name") == words:
                return key
        return name

    def keys_in(self, data: Any, names: Iterable[str]) -> list[str]:
        """Of those that it has."""
        keys = (self.key_in(data, name) for name in names)
        return [key for key in keys if key in data.data_vars]

    def _is_binding(self, name: str) -> bool:
        return name in self.binding

    def labels(self, names: Iterable[str]) -> dict[str, Label]:
        return {name: self.label(name) for name in names}

    def the(self, name: str) -> str:
        """A quantity inside a sentence."""
        words = self.glossary.term(name).words
        return f"the {lower_first(words)}" if name in self.glossary.terms else lower_first(words)

    def the_constraint(self, name: str) -> str:
        return f"the {lower_first(self.glossary.constraint(name))}"

    def amount(
        self, name: str, value: float, relative_error: float = 0.0, error: float = 0.0, unit: bool = True
    ) -> str:
        """For a sentence. Without the `unit`, a percentage still has its sign."""
        scale = PERCENT if self._is_binding(name) else label_from(self.attributes(name)).scale or 1.0
        text = supported(scale * value, scale * max(error, np.nan_to_num(relative_error) * abs(value)))
        shown_as = "%" if self._is_binding(name) else unit_of(self.attributes(name)) or ""
        if text == "undefined" or not shown_as:
            return text
        if scale == PERCENT:
            return text + (shown_as if unit else "%")
        return f"{text} {shown_as}" if unit else text

    def state_in_words(self, point: Any, digits: str, between: str = ", ") -> str:
        """Such as "x = 0.25, y = 0.6". A state that is not a share keeps significant digits, and not decimals."""
        digits = digits if self.decimals is not None else digits.replace("f", "g")
        pairs = zip(self.glossary.states, np.atleast_1d(point), strict=False)
        return between.join(f"{name} = {value:{digits}}" for name, value in pairs)

    # Parameters.

    def model_values(self, params: Any) -> dict[str, Any]:
        """Those of the economy, without the settings of a run."""
        return dict(params.model_dump())

    def meaning(self, parameter: str) -> Meaning:
        words = self.glossary.parameters.get(parameter)
        return Meaning(parameter, words) if words else Meaning("", in_words(parameter))

    def short_name(self, parameter: str) -> str:
        return parameter

    def symbol(self, parameter: str) -> str:
        return parameter

    def with_unit(self, parameter: str, words: str) -> Label:
        """The heading for a parameter's values, which are shown times its scale."""
        return label_from({"long_name": words, "shown_as": self.glossary.parameter_units.get(parameter, "")})

    def group_of(self, parameter: str) -> str:
        return ""

    def setting(self, name: str, value: Any) -> str:
        start, unit = f"{lower_first(self.short_name(name))} = ", self.glossary.parameter_units.get(name, "")
        if unit.startswith("%"):
            return f"{start}{value_in_words(PERCENT * value)}{unit}"
        return f"{start}{value_in_words(value)} {unit}".rstrip()

    def solver_settings(self, params: Any) -> str:
        """Those besides the tolerance."""
        return ""

    def endowment_move(self, crisis: Any) -> float | None:
        """Relative, with the shock of a crisis experiment."""
        attrs = crisis.to_xarray().attrs
        return float(np.expm1(attrs["log_endowment_move"])) if "log_endowment_move" in attrs else None

    # What each view shows.

    @property
    def main(self) -> str:
        """The quantity that a finding is about, and that is plotted by default."""
        return (*self.glossary.leading, *self.glossary.names)[0]

    @property
    def price(self) -> str:
        """The name of the endowment's price, whose changes are relative. A model's own `price` is a level."""
        return free_name("price", self.glossary.names)

    @property
    def binding(self) -> tuple[str, ...]:
        return tuple(f"binding_{name}" for name in self.glossary.constraints)

    @property
    def drawn(self) -> tuple[str, ...]:
        """In the panels of one figure."""
        return tuple(name for name in self.glossary.leading if name not in self.glossary.indicators)[:PANELS]

    @property
    def further(self) -> tuple[str, ...]:
        """Those that a report draws too."""
        shown = {*self.glossary.states, *self.drawn, *self.binding}
        return tuple(name for name in self.glossary.substantive if name not in shown)

    def _around_the_headline(self, *others: str) -> tuple[str, ...]:
        glossary = self.glossary
        return (
            tuple(dict.fromkeys((*glossary.states, *glossary.headline, *others)))
            if glossary.headline
            else glossary.names
        )

    @property
    def at_rest(self) -> tuple[str, ...]:
        return self._around_the_headline()

    @property
    def in_the_long_run(self) -> tuple[str, ...]:
        return self._around_the_headline(*self.binding)

    @property
    def simulated(self) -> tuple[str, ...]:
        return self.in_the_long_run

    @property
    def differentiated(self) -> tuple[str, ...]:
        return (self.glossary.headline or self.glossary.substantive)[:PANELS]

    @property
    def varying(self) -> tuple[str, ...]:
        """Those whose standard deviations are set side by side."""
        return self.glossary.names

    @property
    def path_means(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.drawn[:3], *self.glossary.states, *self.binding)))[:PANELS]

    @property
    def along_a_path(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.glossary.states, *self.drawn)))[:4]

    @property
    def followed(self) -> tuple[str, ...]:
        """The columns of a path under given shocks. A model may have no `price`."""
        return tuple(dict.fromkeys((*self.glossary.states, self.price, *self.drawn[:4], *self.binding[:2])))

    @property
    def responses(self) -> tuple[str, ...]:
        """The rows of a crisis experiment."""
        return *self._around_the_headline(), self.price

    @property
    def responding(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.price, *self.drawn, *self.glossary.states)))

    @property
    def compared(self) -> tuple[str, ...]:
        """In experiments that are set side by side."""
        return tuple(dict.fromkeys((self.price, *self.drawn)))

    def ranged(self, variables: Iterable[Any]) -> list[str]:
        """Among a sweep's."""
        names = (*self.glossary.states, *self.glossary.leading, *self.binding)
        wanted = {"free_edge", *(f"{name}_{kind}" for name in names for kind in ("mean", "at"))}
        return [name for name in variables if name in wanted]

    def ranged_in_json(self, variables: Iterable[Any]) -> list[str]:
        """Programs get more of a sweep's ranges than a table shows."""
        names = [name for name in variables if not name.startswith(("drift_", "diffusion_"))]
        kept = [name for name in names if name == "free_edge" or name.endswith(("_mean", "_at"))]
        return list(dict.fromkeys([*kept, *self.ranged(variables)]))

    def swept_drawn(self, variables: Iterable[Any]) -> list[str]:
        return self.ranged(variables)[:8]

    # A solution.

    def solution_summary(self, solved: Any) -> Summary:
        """Without its tables. It tells how the model was solved."""
        stored, tolerance = solved.facts, solved.problem.tolerance
        covered = (
            f"{name} from {solved.region[name][0]:.6g} to {solved.region[name][1]:.6g}" for name in solved.continuous
        )
        facts = {
            "Unknowns": f"{', '.join(stored['unknowns'])}; {stored['coefficients']:,} coefficients",
            "Error estimate": accuracy_fact(solved.error_estimate, tolerance),
            "Estimate covers": ", ".join(covered),
        }
        if "Cut" in stored["ends"]:
            facts["Effect of the cuts"] = f"{stored['cut_error']:.1e}"
        if moved := stored.get("moved_cuts"):
            ends = [(name, end) for name, both in solved.edges.items() for end in both]
            facts["Cuts moved out to"] = ", ".join(f"{ends[side][0]} = {ends[side][1]:.6g}" for side in moved)
        if solved.problem.has_free_edge:
            facts["Free edge"] = self.state_in_words(solved.record["free_edge"], ".9g")
        data = {
            "model": self.glossary.model,
            "tolerance_met": solved.error_estimate <= tolerance,
            "cut_error": stored["cut_error"],
            "region": solved.region,
            "edges": solved.edges,
        }
        return Summary(self.title("Solution"), facts, {}, data)

    def at_rest_in_words(self, values: Mapping[str, float], errors: Mapping[str, float]) -> str:
        clauses = [
            f"{self.the(name)} is {self.amount(name, values[name], error=errors[name])}" for name in self.drawn[:3]
        ]
        return f"At the steady state {listed(clauses)}." if clauses else ""
