"""Make the tests' reference tables again, with none of the package's code, and compare them with the stored ones.

python scripts/run.py python scripts/remake_references.py [baseline] [horizons] [gallery] [--values]

Each gap is the largest in a column, over the column's largest size. tests/data/README.md says what to expect.
"""

import argparse
import runpy
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from references import baseline, gallery, horizons

ROOT = Path(__file__).resolve().parent.parent
PASSAGE_Y, PASSAGE_YEARS = 0.584606, (1, 5, 10)
solved_baseline = cache(baseline.solve)


class Column(NamedTuple):
    name: str
    stored: Any
    remade: Any

    @property
    def gap(self) -> float:
        return float(np.abs(np.subtract(self.remade, self.stored)).max() / np.abs(self.stored).max())


def stored_in(test_file: str) -> dict[str, Any]:
    return runpy.run_path(str(ROOT / "tests" / test_file))


def baseline_columns() -> Iterator[Column]:
    stored = pd.read_csv(ROOT / "tests" / "data" / "baseline_reference.csv")
    remade = baseline.table(*solved_baseline(), stored.pop("x"), stored.pop("y"))
    return (Column(name, stored[name].to_numpy(), remade[name]) for name in stored)


def horizons_columns() -> Iterator[Column]:
    stored = stored_in("analysis/test_horizons.py")
    remade = horizons.term_structures(*solved_baseline(), stored["YEARS"])
    for name, values in (stored["REFERENCE"] | {"bond_premium": stored["BOND_PREMIUM"]}).items():
        yield Column(name, values, remade[name])
    starts = [(x, PASSAGE_Y) for x in stored["PASSAGE"]]
    means, chances = horizons.first_passage(*solved_baseline(), starts, PASSAGE_YEARS)
    yield Column("passage_years", [row[1] for row in stored["PASSAGE"].values()], means)
    yield Column("passage_probability", [row[2] for row in stored["PASSAGE"].values()], chances)


def gallery_columns() -> Iterator[Column]:
    for model, (states, columns, means) in stored_in("custom/test_gallery.py")["TABLES"].items():
        remade, remade_means = getattr(gallery, model)(*np.array(states, float))
        yield from (Column(f"{model}: {name}", values, remade[name]) for name, values in columns.items())
        yield from (Column(f"{model}: mean of {name}", value, remade_means[name]) for name, value in means.items())


TABLES = {"baseline": baseline_columns, "horizons": horizons_columns, "gallery": gallery_columns}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", help="By default, all three.")
    parser.add_argument("--values", action="store_true", help="Print the new values too.")
    options = parser.parse_args()
    if unknown := set(options.tables) - TABLES.keys():
        parser.error(f"There is no table {min(unknown)!r}. Choose from {', '.join(TABLES)}.")
    sys.path += [str(ROOT), str(ROOT / "tests")]  # As pytest has them, for the files that hold the tables.
    for table in options.tables or TABLES:
        for column in TABLES[table]():
            print(f"{table:10}{column.name:48}{column.gap:.1e}", flush=True)
            if options.values:
                print(*(f"{value:.10g}" for value in np.ravel(column.remade)))


if __name__ == "__main__":
    main()
