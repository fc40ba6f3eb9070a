"""Restoring a user's solved model from its file, which runs none of their code."""

import json
from typing import Any

from kargar_model.errors import warn
from kargar_model.interface.glossary import Glossary
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.problem import OwnProblem
from kargar_model.models.own.solved import SolvedModel
from kargar_model.models.own.solving import Answer
from kargar_model.models.own.stored import fitted_from_json
from kargar_model.models.own.table import Table
from kargar_model.parameters.values import Values, tolerance_of
from kargar_model.results.storage import Groups

LOST = 0.05
"""A quantity whose stored series has a larger relative error is not read from it."""


def from_parts(
    params: Values,
    source: Fitted | Table,
    facts: dict[str, Any],
    error_estimate: float,
    warnings: tuple[str, ...],
    answer: Answer | None = None,
) -> SolvedModel:
    if "glossary" in facts:
        glossary = Glossary.from_json(facts["glossary"])
    else:
        indicators = source.posed.found.indicators if isinstance(source, Fitted) else source.indicators
        glossary = Glossary.unlabelled(facts["identity"]["model"], facts["region"], facts["names"], indicators)
    form = None if answer is None else answer.fitted.posed.form
    problem = OwnProblem(form, params, glossary, facts["identity"], "Free" in facts["ends"], facts.get("stops_at"))
    return SolvedModel(problem, source, facts, error_estimate, warnings, answer)


def model_from(groups: Groups) -> SolvedModel:
    root, stored = groups["/"].attrs, groups["/_table" if "/_table" in groups else "/table"]
    facts, values = json.loads(stored.attrs["facts"]), Values.from_toml(root["params_toml"])
    estimate, messages = float(root["error_estimate"]), str(root["warnings"]).splitlines()
    if "trace" in stored.attrs:
        return from_parts(values, fitted_from_json(stored.attrs["trace"]), facts, estimate, tuple(messages))

    table, allowed = Table.from_dataset(stored), max(tolerance_of(values), estimate)
    errors = {name: each for name, each in facts["table_errors"].items() if each > allowed}
    table = table.without([name for name, error in errors.items() if error > max(LOST, 10 * estimate)])
    for name, error in errors.items():
        loss = f"cannot hold {name}, which is NaN" if name in table.lost else f"holds {name} only to within {error:.0e}"
        messages.append(f"The file {loss}. Solve again for more digits.")
        warn(messages[-1])
    return from_parts(values, table, facts, estimate, tuple(dict.fromkeys(messages)))
