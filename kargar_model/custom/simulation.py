"""Simulating a user's model. Its function cannot be called from compiled code, so it is tabulated."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from kargar_model.errors import InputError
from kargar_model.models.own.fitted import INSIDE, mesh_axes
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, dataset_of, warned
from kargar_model.solving.model_solution import ModelSolution, checked_states, facts_of, model_header, source_of
from kargar_model.solving.solver import with_options
from solvers.backends.backend import Array
from solvers.backends.waiting import Check, run_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULTS = {"paths": 1000, "quarters": 1000, "steps_per_quarter": 16}
OPTIONS = ("paths", "quarters", "seed", "burn_in", "steps_per_quarter", "keep_paths")
BLOCK = 64
SEGMENT = 1024
"""Quarters between two looks at whether the run was interrupted."""
TABLE_POINTS = {1: 16_385, 2: 385}
MAX_STATISTICS = 50_000_000
"""Paths times quantities. Each takes about 60 bytes."""
MAX_KEPT_VALUES = 200_000_000
"""Kept paths times quarters times quantities. Each takes about 24 bytes."""


class ModelSimulation(DatasetResult):
    kind = "model_simulation"

    def plot(self, statistic: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        return above("plot_statistic")(self._data, statistic or next(iter(self._data.data_vars)), ax)


class _Tables(NamedTuple):
    axes: list[Array]
    """Two of them. A model with one state has a second that never moves."""
    dynamics: Array
    observed: Array
    """Less `levels`, so that sums of squares keep their digits."""
    levels: Array


def simulation_plan(options: Mapping[str, Any]) -> dict[str, int]:
    """With the defaults, and the same limits as for Kargar's model."""
    if unknown := [name for name in options if name not in OPTIONS]:
        raise InputError(f"A simulation has no option {unknown[0]!r}. It has {', '.join(OPTIONS)}.")
    checked = with_options(Params(**DEFAULTS), **options)
    return {name: getattr(checked, name) for name in OPTIONS}


def _check_size(plan: dict[str, int], quantities: int) -> None:
    if plan["paths"] * quantities > MAX_STATISTICS:
        raise InputError(
            f"paths = {plan['paths']:,}: with {quantities} quantities, the limit is {MAX_STATISTICS // quantities:,}. "
            "Simulate fewer and longer paths, or return fewer by-products."
        )
    if (kept := plan["keep_paths"] * plan["quarters"]) * quantities > MAX_KEPT_VALUES:
        raise InputError(
            f"keep_paths × quarters = {kept:,}: with {quantities} quantities, the limit is "
            f"{MAX_KEPT_VALUES // quantities:,}. Keep fewer paths."
        )


def simulation_task(plan: dict[str, int], start: Any) -> dict[str, Any]:
    return plan | ({} if start is None else {"start": start})


def simulate_model(solution: ModelSolution, **options: Any) -> xr.Dataset:
    return dataset_of(warned(run_model_simulation(solution, **options)))


@np.errstate(under="ignore")
def run_model_simulation(
    solution: ModelSolution,
    start: Any = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> ModelSimulation:
    plan, states, ends = simulation_plan(options), list(solution.region), facts_of(solution)["ends"]
    if f"drift_{states[0]}" not in solution.names:
        raise InputError("A simulation needs each state's drift and diffusion among the by-products.")
    _check_size(plan, len(solution.names))
    origin = _start_of(solution, start)
    tables, stops_at = _tables(solution, origin), ends.index("Free") if "Free" in ends else -1
    sums, hits, alive, trace = _run(tables, plan, origin, stops_at, threads, progress)

    data = xr.Dataset(coords={"path": np.arange(plan["paths"])})
    for k, name in enumerate(solution.names):
        count = sums[:, 0, k]
        shift, squares = sums[:, 1:, k].T / np.maximum(count, 1)
        moments = np.where(count > 0, [tables.levels[k] + shift, np.sqrt((squares - shift**2).clip(0))], np.nan)
        for kind, values in zip(("mean", "sd"), moments, strict=True):
            data[f"{name}_{kind}"] = "path", values, {"long_name": f"{name}, {kind} along a path"}
    at_cuts = hits[:, [side for side, end in enumerate(ends) if end == "Cut"]].sum(axis=1)
    data["reflected_at_cuts"] = "path", at_cuts, {"long_name": "Steps reflected at a cut"}
    if "Free" in ends:
        data["stopped"] = "path", 1.0 * ~alive, {"long_name": "Whether the path reached the free edge, and ended"}
    error, messages = _table_error(solution, tables, sums, trace), list(solution.warnings)
    if plan["keep_paths"]:
        messages += _add_whole_paths(data, solution, trace[: len(states)])

    steps = plan["paths"] * (plan["burn_in"] + plan["quarters"]) * plan["steps_per_quarter"]
    if at_cuts.sum() > 1e-4 * steps:
        messages.append(f"{at_cuts.sum():,} of {steps:,} steps met a cut. Move it, or raise steps_per_quarter.")
    if error > 5e-3:
        messages.append(f"The simulation table's error is {error:.1%} of a quantity's size along the paths.")
    given = None if start is None else dict(zip(states, origin, strict=True))
    data.attrs = model_header(solution, ModelSimulation.kind, messages, simulation_task(plan, given))
    return ModelSimulation(data.assign_attrs(start=np.array(origin), table_error=error))


def _start_of(solution: ModelSolution, start: Any) -> list[float]:
    if start is None and "Free" in facts_of(solution)["ends"]:
        raise InputError(f"Paths end at the free edge, so give a start: a value for {', '.join(solution.region)}.")
    start = solution.steady_state if start is None else start
    by_name = isinstance(start, Mapping)
    states = checked_states(solution, () if by_name else np.atleast_1d(start), dict(start) if by_name else {})
    if states[0].ndim:
        raise InputError("start must give one number for each state.")
    return [float(each) for each in states]


def _tables(solution: ModelSolution, origin: list[float]) -> _Tables:
    source, states = source_of(solution), list(solution.region)
    axes = mesh_axes(source.field, source.intervals, TABLE_POINTS[len(states)])
    values = _off_the_poles(source, [grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")])
    shocks = [""] if f"diffusion_{states[0]}" in values else [f"_{k}" for k in range(1, len(values))]
    shocks = [each for each in shocks if f"diffusion_{states[0]}{each}" in values]
    rows = [values[name] for state in states for name in (f"drift_{state}", *(f"diffusion_{state}{k}" for k in shocks))]
    if not np.isfinite(rows).all():
        raise InputError("A drift or a diffusion is not finite at some states, so they cannot be simulated.")
    levels = np.array(list(source.at(*np.reshape(origin, (-1, 1))).values()), float)[:, 0]
    dynamics, observed = np.column_stack(rows), np.column_stack(list(values.values())) - levels
    if len(states) == 1:
        axes.append(np.array([0.0, 1.0]))
        dynamics, observed = np.hstack([dynamics, 0 * dynamics]).repeat(2, axis=0), observed.repeat(2, axis=0)
    shape = (*map(len, axes), -1)
    return _Tables(axes, dynamics.reshape(shape), observed.reshape(shape), levels)


def _off_the_poles(source: Any, states: list[Array]) -> dict[str, Array]:
    """A quantity that is infinite at an end is read just inside it, so that it can be interpolated."""
    values = source.at(*states)
    has_pole = ~np.isfinite(list(values.values())).all(axis=0)
    pairs = zip(source.intervals, states, strict=True)
    inside = source.at(*(each.from_unit(each.to_unit(at[has_pole]).clip(INSIDE, 1 - INSIDE)) for each, at in pairs))
    for name, column in values.items():
        column[has_pole] = inside[name]
    return values


def _run(
    tables: _Tables,
    plan: dict[str, int],
    origin: list[float],
    stops_at: int,
    threads: int | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[Array, Array, Array, Array]:
    """Sums, hits, which paths never stopped, and the states (2, paths, quarters) of the first few paths."""
    from kargar_model.stepping.tabulated import advance_tabulated
    from kargar_model.sweeps.threads import usable_cores

    paths, quarters, burn_in = plan["paths"], plan["quarters"], plan["burn_in"]
    state, alive = np.tile([*origin, 0.5][:2], (paths, 1)), np.ones(paths, bool)
    sums, hits = np.zeros((paths, 3, len(tables.levels))), np.zeros((paths, 4), np.int64)
    trace = np.full((2, max(plan["keep_paths"], 1), quarters), np.nan)

    def run_segment(first: int, begin: int, end: int) -> None:
        own = slice(first, first + BLOCK)
        piece = np.full((end - begin, 2, len(state[own])), np.nan)
        clock = plan["seed"], first, begin, plan["steps_per_quarter"]
        tallies = sums[own] if begin >= burn_in else np.zeros_like(sums[own])
        advance_tabulated(
            *tables.axes, *tables[1:3], stops_at, *clock, state[own], alive[own], hits[own], tallies, piece
        )
        if begin >= burn_in:
            kept = trace[:, own, begin - burn_in : end - burn_in]
            kept[:] = piece.transpose(1, 2, 0)[:, : kept.shape[1]]

    marks = [*range(0, burn_in, SEGMENT), *range(burn_in, burn_in + quarters, SEGMENT), burn_in + quarters]
    segments, done = list(zip(marks, marks[1:], strict=False)), dict.fromkeys(range(0, paths, BLOCK), 0)

    def run_block(first: int, check: Check) -> None:
        for begin, end in segments:
            check()
            run_segment(first, begin, end)
            done[first] = end

    def tell() -> None:
        if progress is not None:
            progress(sum(done.values()) // len(done), marks[-1])

    count = int(checked_number("threads", usable_cores() if threads is None else threads, 1, 1024))
    run_blocks(run_block, list(done), count, tell)
    return sums, hits, alive, trace


def _table_error(solution: ModelSolution, tables: _Tables, sums: Array, trace: Array) -> float:
    """The first path's tabulated means against its exact ones, relative to each quantity's size along it."""
    visited = trace[: len(solution.region), 0, ~np.isnan(trace[0, 0])]
    if not visited.size:
        return 0.0
    exact = source_of(solution).at(*visited)
    tabulated = tables.levels + sums[0, 1] / sums[0, 0]
    pairs = [(values, mean) for values, mean in zip(exact.values(), tabulated, strict=True) if values.dtype != bool]
    return float(max(abs(values.mean() - mean) / max(np.abs(values).mean(), 1e-7) for values, mean in pairs))


def _add_whole_paths(data: xr.Dataset, solution: ModelSolution, states: Array) -> list[str]:
    """Quantities at the start of each quarter; NaN once a path has stopped. Returns warnings of any changed names."""
    is_running, messages = ~np.isnan(states[0]), []
    data.coords.update({"kept_path": np.arange(len(is_running)), "quarter": np.arange(is_running.shape[1])})
    ours = set(data.variables)
    for name, values in source_of(solution).at(*states[:, is_running]).items():
        filled, key = np.full(is_running.shape, np.nan), name
        filled[is_running] = values
        if name in ours:
            while key in data.variables or key in solution.names:
                key += "_"
            messages.append(f"A simulation has its own {name}, so the kept paths of your {name} are called {key}.")
        data[key] = ("kept_path", "quarter"), filled, {"long_name": name}
    return messages
