"""The points of a sweep, and their division into chunks of neighbours."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.batching import Points
from kargar_model.interface.problem import Problem
from kargar_model.models.given import as_problem
from kargar_model.parameters.paramfile import canonical
from kargar_model.parameters.params import as_number, suggestion
from kargar_model.parameters.values import as_spelt_in
from kargar_model.results.storage import task_toml
from kargar_model.sweeps.batches import Batcher
from kargar_model.sweeps.chunk import Chunk
from kargar_model.sweeps.records import Recorder
from kargar_model.sweeps.resources import Resources, runs_on_host, worth_a_program
from solvers.backends.backend import Floats, Integers
from solvers.batches.survey import divide

SURVEYED_POINTS = 4096
OWN_VARIABLES = (
    *("status", "cause", "message", "error_estimate", "long_run_error", "probability_error"),
    *("point", "reasons", "coefficients"),
)
MAX_POINTS = 1_000_000
CHUNK_SIZES = ((40, 8), (200, 32), (50_000, 64), (200_000, 128), (MAX_POINTS, 256))
"""For a grid of up to so many points, the most in a chunk: enough to fill batches, and few enough to share out."""


@dataclass(frozen=True)
class SweepGrid:
    base: Any
    """The model's parameters, for those that are not swept."""
    columns: dict[str, list[Any]]
    """Each axis's values or, for a list of points, each parameter's value at every point."""
    is_product: bool
    compare: bool = False
    keep_coefficients: bool = True
    model: Any = field(default=None, kw_only=True)
    """It can be left out if the parameters say which model they belong to."""
    at: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    """States at which every quantity is recorded too."""

    @cached_property
    def problem(self) -> Problem:
        return as_problem(self.base) if self.model is None else as_problem(self.model).with_params(self.base)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        rows = product(*self.columns.values()) if self.is_product else zip(*self.columns.values(), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]

    def params_at(self, index: int) -> Any:
        return self.points_at(np.array([index]))[0]

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = tuple(map(len, self.columns.values()))
        return sizes if self.is_product else sizes[:1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _places(self, indices: Integers) -> Sequence[Integers]:
        """For each column, where in it these points' values are."""
        return np.unravel_index(indices, self.shape) if self.is_product else [np.asarray(indices)] * len(self.columns)

    def points_at(self, indices: Integers) -> Points:
        places = self._places(np.arange(self.size)[indices] if min(indices) < 0 else indices)
        columns = [[column[k] for k in at.tolist()] for column, at in zip(self.columns.values(), places, strict=True)]
        return Points(self.base, [dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True)])

    @cached_property
    def task(self) -> dict[str, Any]:
        options = {"compare": self.compare} | ({} if self.keep_coefficients else {"coefficients": False})
        points = {"sweep": self.columns if self.is_product else {"points": self.points}}
        return self.problem.sweep_identity() | ({"at": dict(self.at)} if self.at else {}) | options | points

    @property
    def statistics(self) -> dict[str, dict[str, str]]:
        """The attributes of each that is recorded."""
        statistics = Recorder(self.problem, self.at, self.compare).statistics
        if not self.compare:
            return statistics
        from kargar_model.studies.swept import with_comparison

        return with_comparison(statistics)

    @property
    def moment_errors(self) -> dict[str, dict[str, str]]:
        """The same for the errors of the long-run moments."""
        return Recorder(self.problem, self.at, self.compare).moment_errors

    @property
    def attrs(self) -> dict[str, Any]:
        """What the result's header holds besides the usual."""
        return self.problem.file_attrs

    def own_chunks(self, resources: Resources) -> Callable[[int], Chunk]:
        """Makes a chunk by its number. They all have the same anchors, or find their own if a survey would not pay."""
        batcher = Batcher("cpu", resources.batch_size, resources.memory, [], on_host=True)
        if (worthwhile := worth_a_program(resources, self.size)) is not None:
            sample = np.random.default_rng(0).choice(self.size, min(self.size, SURVEYED_POINTS), replace=False)
            unsurveyed = Batcher(
                resources.device, resources.batch_size, resources.memory, None, runs_on_host(resources)
            )
            surveyed = unsurveyed.surveyed(
                self.points_at(sample), self.positions_at(sample), self.size, worthwhile, self.problem
            )
            batcher = surveyed if any(site.anchor is not None for site in surveyed.sites or []) else batcher

        def chunk(number: int) -> Chunk:
            points, positions = self.points_at(self.members[number]), self.positions_at(self.members[number])
            return Chunk(points, positions, self.compare, batcher, self.keep_coefficients, self.problem, self.at)

        return chunk

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(f"1\n{self.base.to_toml()}\n{task_toml(self.task)}".encode()).hexdigest()

    @cached_property
    def _coordinates(self) -> list[Floats]:
        """Each column's values, on a scale where distance stands for how much the solutions differ."""
        columns = (self.problem.coordinates(name, column) for name, column in self.columns.items())
        return [values / (np.abs(values).mean() or 1) for values in columns]

    def _coordinates_at(self, indices: Integers) -> Iterator[Floats]:
        return (each[at] for each, at in zip(self._coordinates, self._places(indices), strict=True))

    def positions_at(self, indices: Integers) -> Floats:
        return np.column_stack(list(self._coordinates_at(indices)))

    @property
    def positions(self) -> Floats:
        return self.positions_at(np.arange(self.size))

    @cached_property
    def members(self) -> list[Integers]:
        """Each chunk's points: compact groups that depend on the grid alone, so any run can finish another's."""
        most = next((size for count, size in CHUNK_SIZES if self.size <= count), CHUNK_SIZES[-1][1])
        return divide(np.arange(self.size, dtype=np.int32), -(-self.size // most), self._coordinates_at)

    @cached_property
    def chunks(self) -> list[list[int]]:
        """`members` as lists, which take ten times the memory."""
        return [each.tolist() for each in self.members]


def _axis(spec: Any) -> list[Any]:
    if isinstance(spec, Mapping):
        spec = {str(key).lower(): value for key, value in spec.items()}
        if spec.keys() != {"start", "stop", "num"}:
            raise ValueError("a range has exactly the keys start, stop and num")
        start, stop, num = (as_number(spec[key]) for key in ("start", "stop", "num"))
        if not 1 <= num <= MAX_POINTS or num != int(num) or not math.isfinite(stop - start):
            raise ValueError(f"start and stop must be finite, and num a whole number from 1 to {MAX_POINTS:,}")
        # Rounded, so that 4.6 can be selected as 4.6.
        return [float(f"{value:.14g}") for value in np.linspace(start, stop, int(num))]
    if hasattr(spec, "to_numpy"):
        # Iterating over a pandas object widens a float32, and `as_number` could no longer tell that 9.1 was meant.
        spec = spec.to_numpy()
    if isinstance(spec, str) or not hasattr(spec, "__len__") or getattr(spec, "ndim", 1) == 0 or not len(spec):
        raise ValueError("an axis is a list of values, or { start = 4, stop = 7, num = 16 }")
    if len(spec) > MAX_POINTS:
        raise ValueError(f"it has {len(spec):,} values, and the limit is {MAX_POINTS:,} points")
    return list(spec)


def _read(spec: Any, keys: Sequence[str]) -> tuple[list[dict[str, Any]], bool, list[str]]:
    """One table of axes, or one table a point, with the names made canonical; which; and the problems."""
    if isinstance(spec, Mapping) and "points" in map(str.lower, map(str, spec)):
        if len(spec) > 1:
            return [], False, ["give either axes or points, not both."]
        spec = next(iter(spec.values()))
    is_product = isinstance(spec, Mapping)
    tables = [spec] if is_product else spec
    if (
        not isinstance(tables, Sequence)
        or not tables
        or not all(isinstance(table, Mapping) and table for table in tables)
    ):
        return [], False, ["give at least one axis, such as alpha_A = [8, 10, 12], or points = [{ alpha_A = 8 }, ...]."]
    named = [
        {key if key in keys else canonical(as_spelt_in(keys, str(key)), keys): value for key, value in table.items()}
        for table in tables
    ]
    names = dict.fromkeys(name for table in named for name in table)
    problems = [f"{name!r} is not a model parameter. {suggestion(name, keys)}" for name in names if name not in keys]
    if any(len(new) < len(old) for new, old in zip(named, tables, strict=True)):
        problems.append("a parameter is given twice, in different letter case. Keep one.")
    return named, is_product, problems


def _telling_points(grid: SweepGrid) -> Iterator[dict[str, Any]]:
    """Points that are all valid only if the whole grid is. Rules on two parameters bound their sum."""
    if not grid.is_product:
        yield from grid.points
        return
    lowest, highest = ({name: extreme(column) for name, column in grid.columns.items()} for extreme in (min, max))
    yield highest
    for name, column in grid.columns.items():
        yield from (lowest | {name: value} for value in column)


def check_sweep(base: Any, spec: Any) -> tuple[SweepGrid | None, list[str]]:
    """The grid that a [sweep] table or a list of points describes, or all that is wrong with it."""
    problem = as_problem(base)
    keys = (*problem.parameter_names, *problem.switches)
    tables, is_product, problems = _read(spec, keys)
    values, columns = problem.params.model_dump(), {}
    for name in dict.fromkeys(name for table in tables for name in table if name in keys):
        try:
            column = _axis(tables[0][name] if is_product else [table.get(name, values[name]) for table in tables])
            columns[name] = [
                str(value).strip().lower() if name in problem.switches else float(as_number(value)) for value in column
            ]
        except ValueError as error:
            problems.append(f"{name}: {error}.")
        if is_product and len(set(columns.get(name, []))) < len(columns.get(name, [])):
            problems.append(f"{name} has a value twice. Keep one; and write decimals with a point, not a comma.")
    count = math.prod(map(len, columns.values())) if is_product else len(tables)
    grid = SweepGrid(problem.params, columns, is_product, model=problem)
    if count > MAX_POINTS:
        problems.append(
            f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}. Split it into several sweeps."
        )
    elif columns:
        found = (message for point in _telling_points(grid) for message in problem.faults(point))
        problems += list(dict.fromkeys(found))[:20]
    return None if problems else grid, [f"[sweep] {problem}" for problem in problems]


def make_grid(base: Any, spec: Any, compare: bool = False, keep_coefficients: bool = True, at: Any = None) -> SweepGrid:
    problem = as_problem(base)
    checked, problems = check_sweep(problem, spec)
    if checked is None:
        raise InputError("\n".join(problems))
    if compare:
        from kargar_model.studies.economy import economy_problem

        economy_problem(problem, "compare")
    options = compare, keep_coefficients and problem.keeps_solutions
    grid = SweepGrid(problem.params, checked.columns, checked.is_product, *options, model=problem, at=_at(problem, at))
    problem.check_fixed(grid.at or {}, grid.columns)
    if clashes := grid.columns.keys() & {*grid.statistics, *grid.moment_errors, *OWN_VARIABLES}:
        raise InputError(f"A sweep has a variable of its own called {min(clashes)}. Rename that parameter.")
    return grid


def _at(problem: Problem, at: Any) -> dict[str, float]:
    states = problem.glossary.states
    if at is None:
        if not (problem.has_a_long_run or problem.has_free_edge):
            raise InputError("This model has no long run to record. Give `at`, the states at which to read it.")
        return {}
    if not (isinstance(at, Mapping) and {as_spelt_in(states, name) for name in at} == set(states)):
        raise InputError(
            f"`at` must give a number for each state, by name: {', '.join(states)}. A sweep reads every economy at "
            "the same point, so it takes none from the steady state, which moves with the parameters."
        )
    return problem.with_options(start=at).start


def parse_shard(shard: str | tuple[int, int]) -> tuple[int, int]:
    """(I, N) from "I/N". Shard N is shard 0, so job arrays can count from 0 or from 1."""
    try:
        index, count = (int(part) for part in (shard.split("/") if isinstance(shard, str) else shard))
    except (TypeError, ValueError):
        index = count = 0
    if not (count >= 1 and 0 <= index <= count):
        raise InputError(f"shard = {shard!r}: write it as I/N with I from 0 to N, such as 2/8.")
    return index % count, count
