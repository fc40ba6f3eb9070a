"""`kargar related`: the two discrete-time models."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kargar_model.cli import options as o
from kargar_model.cli.console import progress
from kargar_model.cli.data.command import guard, series_csv
from kargar_model.cli.job import Job
from kargar_model.errors import InputError
from kargar_model.results.atomic import check_ending, write_bytes

Params = Annotated[str | None, typer.Option("--params", metavar="FILE", help="A TOML file of NAME = VALUE lines.")]
MAX_DATED_QUARTERS = 4000
"""Later years could not be read back as dates."""


def _started(file: Any, command: str, out: Path | None, force: bool, task: dict[str, float] | None = None) -> Job:
    """With no file of parameters, the default result is named after the command alone."""
    named = out or (Path(f"{command}.h5") if file.path == Path(command) else None)
    return Job.start(file, command, command.replace("-", "_"), named, force, task)


def bank_cycles(
    params: Params = None,
    settings: o.Settings = None,
    change: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Change a parameter after calibrating, such as sigma=0.0253. Repeatable."
        ),
    ] = None,
    simulate: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Also write simulated series.")] = None,
    quarters: Annotated[int, typer.Option(min=1, max=MAX_DATED_QUARTERS, help="How many to simulate.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="The random seed.")] = 0,
    out: o.Out = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
) -> None:
    """Nuño and Thomas's bank leverage cycles: the calibration, moments and responses."""
    from kargar_model.related.banks.parameters import PARAMETERS
    from kargar_model.related.inputs import read_inputs

    file: Any = read_inputs(PARAMETERS, "bank-cycles", params, settings or [])
    if wrong := [each for each in change or [] if "=" not in each]:
        raise InputError(f"--change {wrong[0]}: write it as NAME=VALUE, such as --change sigma=0.0253.")
    from kargar_model.related.banks.result import checked_change, run_bank_cycles

    changes = checked_change({each.partition("=")[0].strip(): each.partition("=")[2] for each in change or []})
    job = _started(file, "bank-cycles", out, force, changes)
    if simulate is not None:
        check_ending(simulate, "CSV", ".csv", ".txt")
        guard(simulate.expanduser(), [file.path], force)
    result = run_bank_cycles(file.params, changes)
    if simulate is None:
        return job.finish(result, json)
    write_bytes(simulate, series_csv(result.simulate(quarters, seed)))
    job.finish(result, json, series_out=simulate)


def liquidity_policy(
    params: Params = None,
    settings: o.Settings = None,
    out: o.Out = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
) -> None:
    """Chiang and Zoch's liquidity supply: what spending, asset purchases, a tax cut and a rate cut do to output."""
    from kargar_model.related.inputs import read_inputs
    from kargar_model.related.liquidity.parameters import PARAMETERS

    file: Any = read_inputs(PARAMETERS, "liquidity-policy", params, settings or [])
    job = _started(file, "liquidity-policy", out, force)
    from kargar_model.related.liquidity.result import run_liquidity_policy

    with progress() as bar:
        result = run_liquidity_policy(file.params, bar.stage)
    job.finish(result, json)
