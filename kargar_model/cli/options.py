"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from kargar_model._version import __version__
from kargar_model.errors import InputError


def _show_version(asked: bool) -> None:
    if asked:
        print(f"kargar-model {__version__}")
        raise typer.Exit


ParamsFile = Annotated[str, typer.Option("--params", metavar="FILE", help="A TOML parameter file, or a preset's name.")]
OptionalParams = Annotated[
    str | None, typer.Option("--params", metavar="FILE", help="A TOML parameter file, or a preset's name.")
]
ModelFile = Annotated[Path | None, typer.Option(metavar="FILE.py", help="Use the `model` that this file defines.")]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE.h5", help="The result file. By default, named after the parameter file.")
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
]
Method = Annotated[str | None, typer.Option(metavar="fitted|global", help="The solution method.")]
Order = Annotated[int | None, typer.Option(help="The global basis's order, or where refinement starts.")]
Tolerance = Annotated[float | None, typer.Option(help="The largest relative error wanted.")]
Device = Annotated[str, typer.Option(metavar="cpu|gpu", help="Where to solve.")]
Paths = Annotated[int | None, typer.Option(help="How many paths.")]
Quarters = Annotated[int | None, typer.Option(help="How many quarters.")]
Seed = Annotated[int | None, typer.Option(help="The random seed.")]
Threads = Annotated[
    int | None, typer.Option(min=1, max=1024, help="By default, one a core. Results do not depend on it.")
]
StartX = Annotated[float | None, typer.Option("--x", help="Short for --state x=VALUE.")]
StartY = Annotated[float | None, typer.Option("--y", help="Short for --state y=VALUE.")]
State = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A starting state. Repeatable. By default, the steady state's."),
]


def _refuse_a_model(context: typer.Context, model: Path | None) -> None:
    if model is not None:
        group = context.parent
        command = f"{group.info_name} {context.info_name}" if group and group.parent else context.info_name
        raise InputError(
            f"`{command}` is for Kargar's model alone, since it is about dealers and banks. To set a model "
            "of your own beside another, solve both and give the files to `kargar report`."
        )


NoModel = Annotated[Path | None, typer.Option("--model", hidden=True, is_eager=True, callback=_refuse_a_model)]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that came from different inputs.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show a traceback with any error.")]
Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
]
Columns = Annotated[int | None, typer.Option(metavar="1|2", help="The figures' width: one column, or a page's two.")]
Grey = Annotated[bool, typer.Option("--grey", "--gray", help="Draw in black and grey.")]
Colours = Annotated[
    str | None, typer.Option("--colours", "--colors", metavar="LIST", help="Your own, such as navy,firebrick.")
]
