"""The commands that put one question to a solved economy: horizons, a path, and sensitivities."""

import os
import re
from typing import Annotated

import typer

from kargar_model.cli import models
from kargar_model.cli import options as o
from kargar_model.cli.console import progress
from kargar_model.cli.job import Job, read_input, solved
from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import canonical
from kargar_model.parameters.params import MODEL_KEYS


def _listed(text: str) -> list[str]:
    return [each for each in re.split(r"[,;\s]+", text.strip("[]() ")) if each]


def horizons(
    params: o.OptionalParams = None,
    out: o.Out = None,
    settings: o.Settings = None,
    years: Annotated[str | None, typer.Option(metavar="1,5,10", help="The horizons; by default from 1 to 100.")] = None,
    x: o.StartX = None,
    y: o.StartY = None,
    margin: Annotated[str | None, typer.Option(metavar="A|B", help="Whose passage; by default the dealers'.")] = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
) -> None:
    """Give yields, strips, shock elasticities, and the time until a margin starts or stops binding."""
    from kargar_model.analysis.horizons import YEARS, checked_margin, horizons_task, run_horizons

    wanted = YEARS if years is None else _listed(years)
    if model is not None:
        own = models.read_model(model, params, settings, None, x=x, y=y)
        return models.model_horizons(*own, out, json, force, wanted, margin)
    file, task = read_input(params, settings, start_x=x, start_y=y), horizons_task(wanted, checked_margin(margin))
    job = Job.start(file, "horizons", "horizons", out, force, task)
    with progress() as bar:
        result = run_horizons(solved(file.params, bar, "Pricing"), file.params, **task)
    job.finish(result, json)


def follow(
    params: o.ParamsFile,
    shocks: Annotated[
        str, typer.Option(metavar="FILE.csv|LIST", help="In quarterly s.d.: a dated file, or --shocks=-1.2,-2,0.3.")
    ],
    column: Annotated[str | None, typer.Option(metavar="NAME", help="Which of the file's columns.")] = None,
    x: o.StartX = None,
    y: o.StartY = None,
    steps_per_quarter: Annotated[int | None, typer.Option(help="Euler steps in a quarter.")] = None,
    out: o.Out = None,
    settings: o.Settings = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
) -> None:
    """Follow the economy through shocks of your own."""
    file = read_input(params, settings, start_x=x, start_y=y, steps_per_quarter=steps_per_quarter)
    file.refuse_overrides(("paths", "quarters", "seed", "burn_in", "keep_paths"), "the shocks are given")
    from kargar_model.experiments.following import follow_task, run_follow

    is_list = not os.path.exists(shocks) and re.fullmatch(r"[-+−\d.eE,;\s\[\]()]*", shocks)
    task = follow_task(_listed(shocks) if is_list else shocks, column)
    job = Job.start(file, "follow", "path", out, force, task)
    if not is_list and job.out.exists() and job.out.samefile(os.path.expanduser(shocks)):
        raise InputError(f"{job.out} is the file of shocks. Choose another --out.")
    with progress() as bar:
        result = run_follow(solved(file.params, bar, "Following"), file.params, **task)
    job.finish(result, json)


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
    if model is not None:
        own = models.read_model(model, params, settings, None)
        return models.model_sensitivities(*own, out, json, force, None if wrt is None else _listed(wrt))
    file = read_input(params, settings)
    from kargar_model.solving import sensitivities as analysis

    names = analysis.checked_names(None if wrt is None else [canonical(each, MODEL_KEYS) for each in _listed(wrt)])
    job = Job.start(file, "sensitivities", "sensitivities", out, force, {"wrt": list(names)})
    with progress() as bar:
        result = analysis.sensitivities(solved(file.params, bar, "Differentiating"), names)
        result.save(job.out)
    job.show(result, json)
