"""The stored reference tables can be made again, to the accuracy that tests/data/README.md states."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from remake_references import TABLES

SCRIPTS = Path(__file__).parents[2] / "scripts"
ABSOLUTE = {"bond_premium": 3e-7, "passage_probability": 2e-4}


def test_the_route_shares_no_code_with_the_package():
    code = "import sys; from references import baseline, gallery, horizons"
    code += "; assert not {'kargar_model', 'solvers', 'jax'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], cwd=SCRIPTS, check=True)


def test_the_gallerys_tables_to_their_last_digit():
    columns = list(TABLES["gallery"]())
    assert len(columns) >= 24
    for column in columns:
        for stored, remade in zip(np.ravel(column.stored), np.ravel(column.remade), strict=True):
            decimals = len(np.format_float_positional(stored).partition(".")[2])
            assert remade == pytest.approx(stored, abs=10.0 ** -max(decimals, 7)), column.name


@pytest.mark.slow
def test_the_baselines_table():
    gaps = [column.gap for column in TABLES["baseline"]()]
    assert len(gaps) == 14 and max(gaps) < 1e-8


@pytest.mark.slow
def test_the_tables_of_horizons():
    columns = list(TABLES["horizons"]())
    assert len(columns) == 10
    for column in columns:
        if column.name in ABSOLUTE:
            assert np.ravel(column.remade) == pytest.approx(np.ravel(column.stored), abs=ABSOLUTE[column.name])
        else:
            assert column.gap < 2e-5, column.name
