"""Check the stated error of every long-run moment and elasticity against a much finer solve, on random economies.

python scripts/statistic_errors.py [--draws 50] [--seed 6] [--method fitted|global] [--out FILE]
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from unittest.mock import patch

import numpy as np
import pandas as pd
from robustness import LIMITS, draw

import kargar_model as km
from kargar_model.analysis.long_run import events_of
from kargar_model.models.kargar.glossary import GLOSSARY

KINDS: dict[str, Callable[[km.Params, float, float], dict[str, object]]] = {
    **{kind: limits for kind, limits in LIMITS.items() if kind != "exact-entry"},
    "rule-on-B": lambda p, first, second: {"alpha_A": 0, "alpha_B": 1 / (p.sigma_D * min(first, second))},
    "cap-on-B": lambda p, first, second: {"alpha_A": 0, "max_leverage_B": min(first, second)},
    "none": lambda p, first, second: {"alpha_A": 0},
}
"""There is an odd number, so that each meets both kinds of entry."""
EVENTS = events_of(GLOSSARY)
ALLOWED = 3
FINER_ORDER = 28
"""A first mesh often beats the tolerance a hundredfold. The finer solves start on another, so that they differ."""
FINER_NODES = 8000
"""Patches usually stop at about 3,000 nodes, which a solve at the default tolerance can already reach."""


def economies(count: int, seed: int) -> list[km.Params]:
    """The kinds of limit and the kinds of entry each take turns."""
    rng, limits = np.random.default_rng([seed, len(KINDS)]), list(KINDS.values())
    return [
        params.replace(
            **limits[number % len(limits)](params, *rng.uniform(1.2, 4, 2)), entry=("paper", "exact")[number % 2]
        )
        for number, params in enumerate(draw("usual", count, seed))
    ]


def entries(params: km.Params) -> pd.DataFrame:
    """The `value` and `error` of each entry of every table that can be had, by table, row and column."""
    tables = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        solution = km.solve(params)
        for given in (None, *EVENTS):
            with suppress(km.SolveError, km.InputError):
                table = solution.long_run(given)
                tables[given or "long_run"] = table[["mean", "sd"]], table[["mean_error", "sd_error"]]
        with suppress(km.SolveError):
            data = km.sensitivities(solution).to_xarray()
            for statistic in data["statistic"].values:
                part = data.sel(statistic=statistic)
                tables[f"elasticity of {statistic}"] = (
                    part["elasticity"].to_pandas(),
                    part["elasticity_error"].to_pandas(),
                )
    return pd.concat(
        {
            name: pd.DataFrame(
                {"value": values.to_numpy().ravel(), "error": errors.to_numpy().ravel()},
                pd.MultiIndex.from_product([values.index, values.columns], names=["row", "column"]),
            )
            for name, (values, errors) in tables.items()
        },
        names=["table"],
    )


@contextmanager
def _kept_on_patches() -> Iterator[None]:
    with ExitStack() as changes:
        for module in ("refining", "fitted", "long_run"):
            changes.enter_context(patch(f"solvers.adaptive.{module}.MAX_NODES", FINER_NODES))
        for module in ("fitted", "long_run"):
            changes.enter_context(patch(f"solvers.adaptive.{module}.can_be_cut", return_value=False))
        yield


def reference(params: km.Params) -> pd.DataFrame:
    """Each entry from whichever of two solves, both at a hundredth of the tolerance, states the smaller error for it.

    Neither is the better in every entry. The usual solve turns to a cut layout where patches run out of nodes, and
    that places the boundaries less well. The other stays on patches, whose derivatives lose digits at high degrees.
    The choice does not look at the entry that is being checked.
    """
    finer = params.replace(method="fitted", tolerance=params.tolerance / 100, order=FINER_ORDER)
    found = [entries(finer)]
    with _kept_on_patches(), suppress(km.SolveError):
        found.append(entries(finer))
    both = pd.concat(found).dropna(subset="value").sort_values("error", kind="stable")
    return both[~both.index.duplicated()]


def checked(params: km.Params) -> pd.DataFrame:
    """The entries, with the `ratio` of each one's distance from the reference to its own stated error."""
    ours = entries(params)
    theirs = reference(params).reindex(ours.index)
    distance = (ours["value"] - theirs["value"]).abs()
    return ours.assign(finer_error=theirs["error"], ratio=(distance / ours["error"]).mask(distance == 0, 0.0))


def tally(table: pd.DataFrame) -> dict[str, float]:
    is_miss, is_judged = table["ratio"] > ALLOWED, table["finer_error"] <= table["error"]
    distance = table["ratio"] * table["error"]
    return {
        "Entries": len(table),
        "NaN": int(table["value"].isna().sum()),
        "Checked": int(table["ratio"].count()),
        "Over 1": int((table["ratio"] > 1).sum()),
        "Misses": int(is_miss.sum()),
        "Worst": round(float(table["ratio"].max()), 1),
        "Misses where the finer solve states the smaller error": int((is_miss & is_judged).sum()),
        "Worst there": round(float(table["ratio"][is_judged].max()), 1),
        "Misses beyond both solves' errors": int((distance > ALLOWED * (table["error"] + table["finer_error"])).sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--method", choices=["fitted", "global"], default="fitted")
    parser.add_argument("--out", help="a CSV file for every entry")
    options = parser.parse_args()
    found, refused = {}, Counter[str]()
    for number, params in enumerate(economies(options.draws, options.seed)):
        try:
            found[number] = checked(params.replace(method=options.method))
        except km.SolveError as error:
            refused[error.cause] += 1
            continue
        print(
            f"{number:3d} {list(KINDS)[number % len(KINDS)]}, {params.entry}: {list(tally(found[number]).values())}",
            flush=True,
        )

    everything = pd.concat(found, names=["economy"])
    if options.out:
        everything.to_csv(options.out)
    groups = everything.index.get_level_values("table").map(lambda name: "conditional" if name in EVENTS else name)
    tallies = {name: tally(part) for name, part in everything.groupby(groups)} | {"all": tally(everything)}
    print(f"{len(found)} economies were solved; refused: {dict(refused)}")
    print(pd.DataFrame(tallies).to_string(float_format="%g"))
    print(everything[everything["ratio"] > ALLOWED].nlargest(20, "ratio").to_string())


if __name__ == "__main__":
    main()
