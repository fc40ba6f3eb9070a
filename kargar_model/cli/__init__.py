"""The `kargar` and `solve` commands. Heavy libraries are imported only once the input is known to be good."""

import os
import sys
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from kargar_model.cli.start_up import collect_less_garbage
from kargar_model.cli.streams import INTERRUPTED, guarded_streams, open_closed_streams
from kargar_model.errors import AccuracyWarning, InputError, KargarError, SolveError

if TYPE_CHECKING:
    import typer


def _application() -> "typer.Typer":
    import typer

    return typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, no_args_is_help=True
    )


def kargar_application() -> "typer.Typer":
    import typer

    from kargar_model.cli import data, files, papers, questions, related, runs, sweep
    from kargar_model.cli.options import Version

    application = _application()

    @application.callback()
    def kargar(version: Version = False, debug: Annotated[bool, typer.Option("--debug", hidden=True)] = False) -> None:
        """Solve, simulate and calibrate Kargar's (2021) model of heterogeneous financial intermediaries.

        Exit status: 0 done, 2 bad input, 3 no trustworthy solution.
        """

    commands = (
        files.init,
        runs.solve,
        runs.simulate,
        runs.compare,
        runs.crisis,
        runs.deleverage,
        questions.follow,
        questions.horizons,
        questions.sensitivities,
        sweep.sweep,
        runs.calibrate,
    )
    for command in (*commands, files.show, papers.report, papers.replicate):
        application.command()(command)
    empirical = _application()
    for each in data.COMMANDS:
        empirical.command()(each)
    application.add_typer(empirical, name="data", help="Test the model's predictions, on data or on simulated paths.")
    models = _application()
    for model in (related.bank_cycles, related.liquidity_policy):
        models.command()(model)
    application.add_typer(models, name="related", help="Solve two related models, in discrete time.")
    return application


def _leave_cards_alone() -> None:
    """JAX starts every platform that it has. A card may be full, or somebody else's."""
    if not {"gpu", "--device=gpu"} & set(sys.argv):
        os.environ["JAX_PLATFORMS"] = "cpu"


def _run(build: Callable[[], "typer.Typer"]) -> None:
    try:
        _start(build)
    except KeyboardInterrupt:  # Typer does the same, but only once it is imported and has begun the command.
        sys.exit(INTERRUPTED)


def _start(build: Callable[[], "typer.Typer"]) -> None:
    open_closed_streams()
    collect_less_garbage()
    _leave_cards_alone()
    application = build()
    warnings.simplefilter("ignore", AccuracyWarning)  # The commands print a result's warnings themselves.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with guarded_streams():
        _exit_with_its_status(application)


def _exit_with_its_status(application: "typer.Typer") -> None:
    try:
        application()
    except Exception as error:
        status = 2 if isinstance(error, InputError) else 3 if isinstance(error, SolveError) else 1
        if "--debug" in sys.argv:
            sys.excepthook(type(error), error, error.__traceback__)
        elif isinstance(error, KargarError):
            print(*(f"Error: {line}" for line in str(error).splitlines()), sep="\n", file=sys.stderr)
        else:
            print(f"Error: unexpected {type(error).__name__}: {error}. Add --debug for a traceback.", file=sys.stderr)
        sys.exit(status)


def main() -> None:
    _run(kargar_application)


def _solve_application() -> "typer.Typer":
    from kargar_model.cli import runs

    application = _application()
    application.command()(runs.solve)
    return application


def solve_main() -> None:
    _run(_solve_application)
