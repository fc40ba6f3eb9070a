"""The points of a sweep, and their division into chunks of neighbours."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import canonical
from kargar_model.parameters.params import MODEL_KEYS, Params, as_number, find_problems, suggestion
from kargar_model.results.storage import FORMAT_VERSION, task_toml
from solvers.backend import Array

MAX_POINTS = 50_000


@dataclass(frozen=True)
class SweepGrid:
    base: Params
    columns: dict[str, list[Any]]
    """Each axis's values or, for a list of points, each parameter's value at every point."""
    is_product: bool
    compare: bool = False

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        rows = product(*self.columns.values()) if self.is_product else zip(*self.columns.values(), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]

    def params_at(self, index: int) -> Params:
        return self.base.replace(**self.points[index])

    @property
    def task(self) -> dict[str, Any]:
        return {"compare": self.compare, "sweep": self.columns if self.is_product else {"points": self.points}}

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(f"{FORMAT_VERSION}\n{self.base.to_toml()}\n{task_toml(self.task)}".encode()).hexdigest()

    @cached_property
    def positions(self) -> Array:
        """The points in coordinates where distance stands for how much the solutions differ."""
        columns = []
        for name in self.columns:
            values = np.array(
                [float(point[name] == "exact") if name == "entry" else point[name] for point in self.points]
            )
            values = 1 / values if name.startswith("max_leverage") else values
            columns.append(values / (np.abs(values).mean() or 1))
        return np.column_stack(columns)

    @cached_property
    def chunks(self) -> list[list[int]]:
        """Compact groups of points. They depend on the grid alone, so any run can finish another's."""
        count = len(self.points)
        size = 8 if count <= 64 else min(max(count // 32, 32), 1024)

        def divide(indices: Array, pieces: int) -> list[list[int]]:
            if pieces == 1:
                return [sorted(indices.tolist())]
            widest = np.ptp(self.positions[indices], axis=0).argmax()
            ordered = indices[np.argsort(self.positions[indices, widest], kind="stable")]
            cut = len(indices) * (pieces // 2) // pieces
            return divide(ordered[:cut], pieces // 2) + divide(ordered[cut:], pieces - pieces // 2)

        return divide(np.arange(count), -(-count // size))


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


def _read(spec: Any) -> tuple[list[dict[str, Any]], bool, list[str]]:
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
    named = [{canonical(str(key), MODEL_KEYS): value for key, value in table.items()} for table in tables]
    names = dict.fromkeys(name for table in named for name in table)
    problems = [
        f"{name!r} is not a model parameter. {suggestion(name, MODEL_KEYS)}" for name in names if name not in MODEL_KEYS
    ]
    if any(len(new) < len(old) for new, old in zip(named, tables, strict=True)):
        problems.append("a parameter is given twice, in different letter case. Keep one.")
    return named, is_product, problems


def check_sweep(base: Params, spec: Any) -> tuple[SweepGrid | None, list[str]]:
    """The grid that a [sweep] table or a list of points describes, or all that is wrong with it."""
    tables, is_product, problems = _read(spec)
    values, columns = base.model_dump(), {}
    for name in dict.fromkeys(name for table in tables for name in table if name in MODEL_KEYS):
        try:
            column = _axis(tables[0][name] if is_product else [table.get(name, values[name]) for table in tables])
            columns[name] = [
                str(value).strip().lower() if name == "entry" else float(as_number(value)) for value in column
            ]
        except ValueError as error:
            problems.append(f"{name}: {error}.")
        if is_product and len(set(columns.get(name, []))) < len(columns.get(name, [])):
            problems.append(f"{name} has a value twice. Keep one; and write decimals with a point, not a comma.")
    count = math.prod(map(len, columns.values())) if is_product else len(tables)
    grid = SweepGrid(base, columns, is_product)
    if count > MAX_POINTS:
        problems.append(
            f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}. Split it into several sweeps."
        )
    elif columns:
        problems += list(
            dict.fromkeys(message for point in grid.points for _, message in find_problems(values | point))
        )[:20]
    return None if problems else grid, [f"[sweep] {problem}" for problem in problems]


def make_grid(base: Params, spec: Any, compare: bool = False) -> SweepGrid:
    grid, problems = check_sweep(base, spec)
    if grid is None:
        raise InputError("\n".join(problems))
    return SweepGrid(base, grid.columns, grid.is_product, compare)


def parse_shard(shard: str | tuple[int, int]) -> tuple[int, int]:
    """(I, N) from "I/N". Shard N is shard 0, so job arrays can count from 0 or from 1."""
    try:
        index, count = (int(part) for part in (shard.split("/") if isinstance(shard, str) else shard))
    except (TypeError, ValueError):
        index = count = 0
    if not (count >= 1 and 0 <= index <= count):
        raise InputError(f"shard = {shard!r}: write it as I/N with I from 0 to N, such as 2/8.")
    return index % count, count
