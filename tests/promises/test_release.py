"""A program written against a recorded release keeps working, and its pickles load."""

import json
import pickle
import tomllib
from pathlib import Path

import pytest
import xarray as xr
from promises import flags, names, outputs, pickles

import kargar_model as km
from kargar_model.interface.problem import Options
from kargar_model.models.given import as_problem

ROOT = Path(__file__).parents[2]
RECORDS = ROOT / "tests" / "data" / "released"
RELEASES = sorted(path.name for path in RECORDS.iterdir() if path.is_dir())


def recorded(name):
    return {each: json.loads((RECORDS / each / f"{name}.json").read_text(encoding="utf-8")) for each in RELEASES}


NAMES, COMMANDS, KEYS, NUMBERS = map(recorded, ("names", "commands", "json_keys", "pickles/numbers"))
PICKLES = [(release, name) for release in RELEASES for name in NUMBERS[release]]


def test_every_earlier_version_is_recorded():
    assert RELEASES == ["0.1.0", "0.2.0"] and km.__version__ == "0.3.0"


@pytest.mark.parametrize("release", RELEASES)
def test_every_module_keeps_its_names_and_they_take_the_same_calls(release):
    assert [problem for path in NAMES[release] for problem in names.module_breaks(path, NAMES[release])] == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_commands_keep_their_flags_and_arguments(release):
    assert flags.command_breaks(COMMANDS[release]["commands"], flags.describe_commands(ROOT)) == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_program_installed_by_the_release_still_starts_its_command(release):
    for name, target in COMMANDS[release]["entry_points"].items():
        assert name in flags.entry_points(ROOT)
        old = {command: each for command, each in COMMANDS[release]["commands"].items() if command.split()[0] == name}
        assert flags.command_breaks(old, flags.describe_application(name, flags.application_of(name, target))) == []


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    outputs.write_inputs(folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("line", dict.fromkeys(line for release in RELEASES for line in KEYS[release]))
def test_a_command_keeps_its_json_keys(line, inputs):
    printed = outputs.printed_keys(line, inputs)
    for release in RELEASES:
        assert outputs.missing_keys(KEYS[release].get(line, {}), printed) == [], release


@pytest.mark.parametrize(("release", "count"), [("0.1.0", 22), ("0.2.0", 29)])
def test_the_record_has_the_keys_of_every_command_with_json(release, count):
    with_json = [command for command, described in COMMANDS[release]["commands"].items() if "--json" in described]
    assert len(with_json) == count
    assert [each for each in with_json if not any(f"{line} ".startswith(f"{each} ") for line in KEYS[release])] == []


def load(release, name):
    return pickle.loads((RECORDS / release / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(("release", "name"), PICKLES)
def test_a_pickle_gives_the_recorded_numbers(release, name):
    found = pickles.read_numbers(name, load(release, name))
    for key, numbers in NUMBERS[release][name].items():
        if isinstance(numbers[0], str):
            assert found[key] == numbers, key
            continue
        # Long-run moments that were not cached are integrated anew, so are held to the solution's own accuracy.
        is_integrated = key == "long_run" and not name.endswith(("with_caches", "from_a_file"))
        solution = "model_solution" if name.startswith("model") else "solution"
        tolerance = max(NUMBERS[release][solution]["error_estimate"][0], 1e-8) if is_integrated else 1e-8
        assert found[key] == pytest.approx(numbers, rel=tolerance), key


@pytest.mark.parametrize(("release", "name"), PICKLES)
def test_a_pickle_is_a_whole_object_of_today(release, name, tmp_path):
    item = load(release, name)
    assert repr(pickle.loads(pickle.dumps(item))) == repr(item)
    if hasattr(item, "save"):
        item.save(tmp_path / "saved.h5")
        restored = km.load(tmp_path / "saved.h5")
        if item.kind == "model_simulation":  # A simulation loads as a plain dataset.
            assert restored.equals(item.to_xarray())
            return
        assert type(restored) is type(item) and restored.params == item.params
        if item.kind == "model_solution":  # Its file holds series that were fitted to its quantities.
            xr.testing.assert_allclose(restored.to_xarray(), item.to_xarray(), rtol=1e-3, atol=1e-6)
        else:
            assert restored.to_xarray().equals(item.to_xarray())


def _again(name, old):
    """The same experiment, from the inputs that the released result records."""
    task, p = tomllib.loads(old.to_xarray().attrs["task_toml"]), old.params
    if name == "model_simulation":
        return km.simulate(load("0.2.0", "model_solution"), **{key: task[key] for key in Options._fields})
    state = as_problem(p).start
    if name == "path":
        return km.follow(km.solve(p), task["shocks"], state=state).to_xarray()
    return km.crisis(km.solve(p), state=state, shock=task["shock"], quarters=p.quarters, paths=p.paths).to_xarray()


@pytest.mark.parametrize("name", ["model_simulation", "crisis", "path"])
def test_a_released_seed_keeps_its_draws_and_a_result_its_columns(name):
    old = load("0.2.0", name)
    before, after = old.to_xarray(), _again(name, old)
    assert list(after.data_vars)[: len(before.data_vars)] == list(before.data_vars)
    xr.testing.assert_allclose(after[list(before.data_vars)], before, rtol=1e-5, atol=1e-7)
