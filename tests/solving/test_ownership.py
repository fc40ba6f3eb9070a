"""Nothing that a result hands out can change it."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kargar_model as km

FILES = Path(__file__).parent.parent / "data" / "format_1"


def spoil(thing):
    """Overwrite whatever memory can be reached from a dataset, table or dictionary."""
    if isinstance(thing, xr.Dataset):
        spoil([thing[name] for name in thing.data_vars] + [thing.attrs])
    elif isinstance(thing, xr.DataArray):
        spoil(thing.values)
        thing.attrs["units"] = "spoilt"
    elif isinstance(thing, pd.DataFrame):
        spoil([thing[name].to_numpy() for name in thing] + [thing.attrs])
    elif isinstance(thing, dict | list):
        for item in thing.values() if isinstance(thing, dict) else thing:
            spoil(item)
    elif isinstance(thing, np.ndarray) and thing.dtype.kind == "f":
        with suppress(ValueError):
            thing.flags.writeable = True
            thing[...] = 77


@pytest.mark.parametrize("kind", ["sweep", "comparison", "crisis", "deleveraging", "calibration", "solution"])
def test_a_result_is_saved_as_it_was_computed(kind, tmp_path):
    result = km.load(FILES / f"{kind}.h5")
    data = result.to_xarray()
    spoil([data, result.to_pandas()])
    if kind != "solution":
        spoil([result[name] for name in data.data_vars])
    result.save(tmp_path / "again.h5")
    xr.testing.assert_identical(km.load(tmp_path / "again.h5").to_xarray(), km.load(FILES / f"{kind}.h5").to_xarray())


def test_a_result_does_not_follow_the_dataset_that_it_was_made_from():
    data = km.load(FILES / "crisis.h5").to_xarray()
    result = km.Crisis(data)
    spoil(data)
    xr.testing.assert_identical(result.to_xarray(), km.load(FILES / "crisis.h5").to_xarray())


def test_what_a_solution_remembers_is_its_own(baseline):
    derivatives = km.sensitivities(baseline, "alpha_A")
    for method in (baseline.long_run, baseline.free_boundary, derivatives.long_run, derivatives.steady_state):
        before = method().copy(deep=True)
        spoil(method())
        pd.testing.assert_frame_equal(method(), before)
