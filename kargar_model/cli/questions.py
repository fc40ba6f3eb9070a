"""The commands that put one question to a solved economy: horizons, a path, and sensitivities."""

import os
import re
from typing import Annotated

import typer

from kargar_model.cli import options as o
from kargar_model.cli import work
from kargar_model.cli.case import listed_in, read_case, start_from
from kargar_model.cli.work import Output
from kargar_model.errors import InputError


def horizons(
    params: o.OptionalParams = None,
    out: o.Out = None,
    settings: o.Settings = None,
    years: Annotated[str | None, typer.Option(metavar="1,5,10", help="The horizons; by default from 1 to 100.")] = None,
    x: o.StartX = None,
    y: o.StartY = None,
    margin: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which constraint's passage: A, B or your own.")
    ] = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
    state: o.State = None,
) -> None:
    """Give yields, strips, shock elasticities, and the time until a constraint starts or stops binding."""
    case = read_case(params, model, settings, start_from(state, x, y))
    work.horizons(case, Output(out, json, force), None if years is None else listed_in(years), margin)


def follow(
    params: o.OptionalParams = None,
    shocks: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.csv|LIST",
            help='In quarterly s.d.: a dated file, or --shocks=-1.2,-2,0.3. With several shocks: --shocks="-1,0;-2,1".',
        ),
    ] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the file's columns.")] = None,
    x: o.StartX = None,
    y: o.StartY = None,
    steps_per_quarter: Annotated[int | None, typer.Option(help="Euler steps in a quarter.")] = None,
    out: o.Out = None,
    settings: o.Settings = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
    state: o.State = None,
) -> None:
    """Follow the economy through shocks of your own."""
    if shocks is None:
        raise InputError("Missing option '--shocks'. Give a dated file, or a list such as --shocks=-1.2,-2,0.3.")
    start = start_from(state, x, y)
    case = read_case(params, model, settings, start, simulates=True, steps_per_quarter=steps_per_quarter)
    given: object = shocks
    if not os.path.exists(shocks) and re.fullmatch(r"[-+−\d.eE,;\s\[\]()]*", shocks):
        quarters = [listed_in(each) for each in shocks.split(";") if each.strip()]
        given = quarters if case.problem.shocks > 1 else listed_in(shocks)
    work.follow(case, Output(out, json, force), given, column)


def sensitivities(
    params: o.OptionalParams = None,
    wrt: Annotated[str | None, typer.Option(metavar="NAMES", help="Such as gamma_A,alpha_A; by default all.")] = None,
    out: o.Out = None,
    settings: o.Settings = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
) -> None:
    """Give the exact elasticity of every quantity in every parameter."""
    work.sensitivities(
        read_case(params, model, settings), Output(out, json, force), None if wrt is None else listed_in(wrt)
    )
