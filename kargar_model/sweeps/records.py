"""What a sweep keeps of one point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kargar_model.errors import InputError, SolveError
from kargar_model.interface.batching import Findings
from kargar_model.interface.problem import Problem
from kargar_model.interface.solved import MomentTable, Solved
from kargar_model.interface.states import uncovered
from kargar_model.results.reasons import MOMENT_COLUMNS, WORDS
from solvers.estimates.significance import Reason

Record = dict[str, Any]


def failure_record(error: SolveError | InputError) -> Record:
    cause = error.cause if isinstance(error, SolveError) else "bad_parameters"
    return {"status": "failed", "cause": cause, "message": str(error)}


def verdict(is_accurate: bool, messages: list[str]) -> Record:
    return {"status": "solved" if is_accurate else "inaccurate", "message": "\n".join(dict.fromkeys(messages))}


class Recorder:
    """Makes the records of a model's points. Every quantity is also recorded `at` those states, if there are any."""

    def __init__(self, problem: Problem, at: Mapping[str, float], compare: bool) -> None:
        self._problem, self._at, self._compare = problem, at, compare
        glossary = problem.glossary
        self.places = {
            f"{name}_{kind}": (kind, glossary.names.index(name))
            for name, kinds in problem.columns.swept.items()
            for kind in kinds
        }
        """By a variable of the result: its kind of statistic, and its row among the model's names."""
        self._of_rest = {name: row for name, (kind, row) in self.places.items() if kind == "steady"}
        self._of_moments = {
            name: (MOMENT_COLUMNS.index(kind), row) for name, (kind, row) in self.places.items() if kind != "steady"
        }

    @property
    def statistics(self) -> dict[str, dict[str, str]]:
        """The attributes of each that is recorded."""
        glossary = self._problem.glossary
        found = {name: glossary.attributes(glossary.names[row], kind) for name, (kind, row) in self.places.items()}
        if self._problem.has_free_edge:
            found["free_edge"] = {"long_name": "The free edge"}
        where = ", ".join(f"{name} = {value:g}" for name, value in self._at.items())
        for name in glossary.names if self._at else ():
            found[f"{name}_at"] = glossary.attributes(name) | {"long_name": f"{glossary.term(name).words} at {where}"}
        return found

    @property
    def moment_errors(self) -> dict[str, dict[str, str]]:
        glossary = self._problem.glossary
        return {
            f"{name}_error": glossary.attributes(glossary.names[row], MOMENT_COLUMNS[kind], is_error=True)
            for name, (kind, row) in self._of_moments.items()
        }

    def covers(self, found: Findings) -> bool:
        """Whether its error estimate holds at the states `at`."""
        return not self._at or not uncovered(found.solved().region, np.array(list(self._at.values())))

    def record(self, found: Findings) -> Record:
        """A statistic that cannot be had leaves a cause, and those before it."""
        record, messages = {"error_estimate": found.error_estimate} | found.record, list(found.warnings)
        is_accurate = found.is_accurate and self.covers(found)
        if not self.covers(found):
            messages.append("The states in `at` are beyond an edge, or too near a cut to be covered by the estimate.")
        elif self._at:
            there = found.solved().read(np.array(list(self._at.values())))
            record |= {f"{name}_at": float(value) for name, value in there.items()}
        try:
            if self._problem.has_a_long_run:
                at_rest = found.at_rest or _at_rest(found.solved(), messages)
                record |= {name: float(at_rest[row]) for name, row in self._of_rest.items()}
                moments = found.moments or found.solved().moments
                record |= self._moments(moments)
                messages += moments.warnings
                is_accurate = is_accurate and not moments.warnings
            if self._compare:
                from kargar_model.studies.swept import compared

                shares, doubts = compared(found.solved())
                record |= shares
                messages += doubts
        except SolveError as error:
            record["cause"] = error.cause
            messages.append(str(error))
        return record | verdict(is_accurate, messages)

    def _moments(self, table: MomentTable) -> Record:
        """With their errors, and a line for each that is NaN."""
        values, errors, reasons = table.moments.tolist(), table.errors.tolist(), np.asarray(table.reasons)
        record = {
            "long_run_error": table.attrs["error_estimate"],
            "probability_error": table.attrs["probability_error"],
        }
        for name, (kind, row) in self._of_moments.items():
            record[name], record[f"{name}_error"] = values[kind][row], errors[kind][row]
        if not reasons.any():
            return record
        lines = (f"{name}: {WORDS[Reason(reasons[at])]}" for name, at in self._of_moments.items() if reasons[at])
        return record | {"reasons": "\n".join(lines)}


def _at_rest(solved: Solved, messages: list[str]) -> list[float]:
    """`messages` gains any doubts about the steady state."""
    values = list(solved.read(solved.rest).values())
    messages += solved.rest_warnings
    return values
