import os
import shutil
import stat
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import kargar_model as km
from kargar_model.models.kargar.quantities import QUANTITIES
from kargar_model.presentation.views import summary_of
from kargar_model.results.files import load_result

STORED = Path(__file__).parents[1] / "data" / "format_1"


@pytest.mark.parametrize(
    ("preset", "changes"), [("tight_margin", {}), ("no_margin", {}), ("baseline", {"method": "global"})]
)
def test_a_solution_is_restored_exactly_and_opens_without_the_package(solved, tmp_path, preset, changes):
    solution, path = solved(preset, **changes), tmp_path / "résultat 1.h5"
    solution.save(path)
    loaded = km.load(path)
    xr.testing.assert_identical(loaded.to_xarray(), solution.to_xarray())
    assert loaded.params == solution.params and repr(loaded) == repr(solution)
    with xr.open_dataset(path) as data, h5py.File(path) as file:
        xr.testing.assert_identical(data, solution.to_xarray())
        assert list(data) == list(QUANTITIES) and all(
            {"units", "long_name"} <= each.attrs.keys() for each in data.variables.values()
        )
        assert (file.attrs["format_version"], file.attrs["kind"], file.attrs["package_version"]) == (
            1,
            "solution",
            km.__version__,
        )
        assert file["risk_premium"][25, 60] == pytest.approx(solution.at(0.25, 0.6)["risk_premium"], rel=1e-12)


def test_a_simulation_is_restored_exactly(baseline, tmp_path):
    result = km.simulate(baseline, paths=10, quarters=8, keep_paths=2)
    km.save(result, tmp_path / "paths.h5")
    xr.testing.assert_identical(km.load(tmp_path / "paths.h5"), result)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444], ids=oct)
def test_saving_over_a_file_keeps_its_mode(baseline, kargar, mode):
    for name in ("result.h5", "edited.toml"):
        Path(name).write_text("old")
        Path(name).chmod(mode)
    Path("link.h5").symlink_to("result.h5")
    baseline.save("link.h5")
    assert kargar("init", "--out", "edited.toml", "--force").returncode == 0
    assert km.load("result.h5").params == km.load_params("edited.toml")
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("result.h5", "edited.toml")] == [mode, mode]

    baseline.save("new.h5")
    Path("plain").touch()
    assert os.stat("new.h5").st_mode == os.stat("plain").st_mode


@pytest.mark.skipif(os.name == "nt", reason="Windows has no groups")
def test_saving_over_a_file_keeps_the_group_that_its_mode_refers_to(baseline, tmp_path):
    path = tmp_path / "result.h5"
    path.touch()
    allowed = {1, 2} if os.geteuid() == 0 else set(os.getgroups())
    others = allowed - {path.stat().st_gid}
    if not others:
        pytest.skip("this user belongs to one group only")
    os.chown(path, -1, min(others))
    baseline.save(path)
    assert path.stat().st_gid == min(others)


def test_files_of_format_1_still_open_whole():
    solution = km.load(STORED / "solution.h5")
    with xr.open_dataset(STORED / "solution.h5") as grid:
        xr.testing.assert_allclose(solution.to_xarray(grid.sizes["x"])[list(grid)], grid, rtol=1e-10, atol=1e-14)
    assert solution.at(0.25, 0.5)["risk_premium"] == pytest.approx(0.0144324, rel=1e-5)
    assert solution.params == km.load_params(STORED / "parameters.toml") == km.Params(alpha_A=15)

    simulation = km.load(STORED / "simulation.h5")
    assert simulation["x_mean"].values[:2] == pytest.approx(simulation["x"].mean("quarter").values)
    sweep = km.load(STORED / "sweep.h5")
    assert sweep["status"].values.ravel().tolist() == ["solved", "failed"]
    assert sweep.solution(alpha_A=10).steady_state == pytest.approx((0.4022175, 0.5846058), abs=1e-6)
    for path in STORED.glob("*.h5"):
        result = load_result(path)
        assert result.kind == path.stem and summary_of(result).title in repr(result)


def damage(path, how):
    if how == "truncated":
        path.write_bytes(path.read_bytes()[:20_000])
    elif how == "empty":
        path.write_bytes(b"")
    else:
        with h5py.File(path, "a") as file:
            if how == "foreign":
                del file.attrs["kind"]
            elif how == "newer":
                file.attrs["format_version"] = 99
            elif how == "incomplete":
                del file["coefficients"]
            elif how == "huge":
                file.create_dataset("huge", (10**6, 10**6), float, chunks=True)
            elif how == "altered":
                file["coefficients/h"][0, 0] = np.nan


@pytest.mark.parametrize(
    ("how", "words"),
    [("truncated", "truncated"), ("empty", "not an HDF5 file"),
     ("foreign", "not a kargar-model result"), ("newer", "Upgrade"),
     ("incomplete", "damaged"), ("huge", "above the limit"), ("altered", "damaged")],
)  # fmt: skip
def test_bad_files_get_a_clear_message(kargar, tmp_path, how, words):
    damage(Path(shutil.copy(STORED / "solution.h5", tmp_path / "bad.h5")), how)
    for command in ("show", "report"):
        result = kargar(command, "bad.h5")
        assert result.returncode == 2 and words in result.stderr and "bad.h5" in result.stderr
