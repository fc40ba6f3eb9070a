"""Progress and warnings on standard error; results on standard output."""

import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from kargar_model.results.summary import as_json, as_text, format_cell
from solvers.backends.cache import COMPILING

if TYPE_CHECKING:
    from kargar_model.results.result import Result


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Progress:
    """A live bar in a terminal; in a log, a plain line now and then."""

    def __init__(self, display: Any) -> None:
        self._display = display
        self._task = display and display.add_task("Starting", total=None)
        self._label, self._printed = "", -float("inf")
        self._first: tuple[float, int] | None = None

    def _is_due(self) -> bool:
        due = time.monotonic() - self._printed >= 2
        if due:
            self._printed = time.monotonic()
        return due

    def stage(self, label: str) -> None:
        self._label, self._first = label, None
        if self._display:
            self._display.update(self._task, description=label)
        elif self._is_due() or label == COMPILING:
            note(label)

    def count(self, done: int, total: int) -> None:
        first = self._first is None
        started, already = self._first = self._first or (time.monotonic(), done)
        if self._display and first:
            self._display.reset(self._task, total=total, completed=done)
        elif self._display:
            self._display.update(self._task, completed=done)
        elif self._is_due():
            left = (
                f", {(time.monotonic() - started) * (total - done) / (done - already):.0f} s left"
                if done > already
                else ""
            )
            note(f"{self._label}: {done / max(total, 1):.0%}{left}")


def prints_as_notes() -> "redirect_stdout[Any]":
    """While a user's code may run. What it prints must not be taken for the result, which may be JSON."""
    return redirect_stdout(sys.stderr)


@contextmanager
def progress() -> Iterator[Progress]:
    """In a terminal, Rich itself shows what is printed above the bar."""
    if not sys.stderr.isatty():
        with prints_as_notes():
            yield Progress(None)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
    )
    with bars.Progress(*columns, bars.TimeRemainingColumn(), console=Console(stderr=True), transient=True) as display:
        yield Progress(display)


def present(result: "Result", json: bool, files: dict[str, Any]) -> None:
    """Print a result's summary. `files` names what was read and written, such as `params_file` and `out`."""
    from kargar_model.presentation.economies import changes_of
    from kargar_model.presentation.views import summary_of

    with prints_as_notes():
        summary = summary_of(result)
    for message in result.warnings:
        note(f"Warning: {message}")
    if json:
        common = {"kind": result.kind, "error_estimate": result.error_estimate, "warnings": result.warnings}
        print(
            as_json(
                common
                | summary.data
                | {"params": result.params.model_dump()}
                | {key: str(path) for key, path in files.items()}
            )
        )
        return
    labels = {
        "params_file": "Parameters",
        "out": "Result file",
        "params_out": "Fitted parameters",
        "series_out": "Simulated series",
    }
    facts = {labels[key]: str(path) for key, path in files.items()}
    if (changes := changes_of(result)) is None:
        facts["Values"] = _typed(result.params.model_dump())
    else:
        facts["Changes from baseline"] = _typed(changes)
    print(as_text(summary._replace(facts=facts | summary.facts)))
    if "out" in files:
        print(f"\nFor figures, and tables in LaTeX: kargar report {_quoted(files['out'])} --export paper")


def _typed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {format_cell(value)}" for name, value in values.items()) or "none"


def _quoted(path: Any) -> str:
    """As a shell needs it."""
    text = f"./{path}" if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)
