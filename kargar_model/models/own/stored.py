"""A solution's trace and coefficients as plain data, from which a file restores every quantity exactly."""

import json
from typing import Any

import numpy as np

from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed, Settings
from kargar_model.models.own.states import Cut, Edge, End, Free, State
from kargar_model.models.own.trace import Conditions, Gone, Outline, TracedForm, bare_chain, bare_end
from solvers.backends.native.recording import Recording
from solvers.backends.native.tape import Tape
from solvers.fields.storing import layout_to_json, stored_field

_KINDS: dict[str, Any] = {"Edge": Edge, "Free": Free}


def _end_of(kind: str, stops: bool) -> End:
    if kind in _KINDS:
        return bare_end(_KINDS[kind](0.0, Gone(""), stops != (kind == "Free")))
    return bare_end({"Cut": Cut(0.0), "float": 0.0}[kind])  # type: ignore[arg-type]


def _states_of(stored: dict[str, Any]) -> dict[str, Any]:
    kinds = [kind for low, high, _ in stored["states"].values() for kind in (low, high)]
    stops = stored.get("stopping_sides", [side for side, kind in enumerate(kinds) if kind == "Free"])
    ends = iter(_end_of(kind, side in stops) for side, kind in enumerate(kinds))
    states: dict[str, Any] = {name: State(next(ends), next(ends), log) for name, (*_, log) in stored["states"].items()}
    if chain := stored.get("chain"):
        states[chain[0]] = bare_chain(*chain[1:])
    return states


def can_be_stored(fitted: Fitted) -> bool:
    return fitted.posed.form.source is None


def _plain(recording: Recording) -> dict[str, Any]:
    assert isinstance(recording, Tape)
    return recording.to_plain()


def fitted_to_json(fitted: Fitted) -> str:
    posed, form = fitted.posed, fitted.posed.form
    described = {
        "name": form.name,
        "states": {
            name: [type(s.low).__name__, type(s.high).__name__, bool(s.log)] for name, s in form.continuous.items()
        },
        "stopping_sides": form.stopping_sides,
        "chain": form.chain and [list(form.states)[-1], len(form.chain.values), form.chain.own_jumps],
        "unknowns": list(form.guesses),
        "algebraic": form.algebraic,
        "parameters": dict(zip(form.parameters, posed.values.tolist(), strict=True)),
        "outline": form.outline,
        "shocks": form.shocks,
        "checks": form.checks,
        "equations": _plain(form.equations),
        "places": _plain(form.places),
        "conditions": [[side, each.unknowns, _plain(each.recording)] for side, each in form.conditions.items()],
        "settings": {name: entry.tolist() for name, entry in posed.settings._asdict().items()},
        "layout": layout_to_json(fitted.field.layout),
        "coefficients": fitted.field.vector.tolist(),
    }
    return json.dumps(described, separators=(",", ":"))


def fitted_from_json(text: str) -> Fitted:
    """It can be read, but not differentiated or solved again."""
    stored = json.loads(text)
    products, indicators, constraints, has_dynamics = stored["outline"]
    form = TracedForm(
        function=Gone(stored["name"]),
        states=_states_of(stored),
        guesses=dict.fromkeys(stored["unknowns"], 0.0),
        parameters=tuple(stored["parameters"]),
        algebraic=tuple(stored["algebraic"]),
        outline=Outline(tuple(products), tuple(indicators), tuple(constraints), has_dynamics),
        shocks=stored["shocks"],
        checks=tuple(stored["checks"]),
        equations=Tape.from_plain(stored["equations"]),
        places=Tape.from_plain(stored["places"]),
        conditions={
            side: Conditions(tuple(names), Tape.from_plain(tape)) for side, names, tape in stored["conditions"]
        },
        source=None,
    )
    settings = Settings(**{name: np.array(entry, float) for name, entry in stored["settings"].items()})
    posed = Posed(form, np.array(list(stored["parameters"].values()), float), settings).outlined()
    return Fitted(posed, stored_field(stored["layout"], np.array(stored["coefficients"], float), posed.fields))
