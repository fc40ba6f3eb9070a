"""A program written against the recorded release keeps working, and its pickles load."""

import json
import pickle
from pathlib import Path

import pytest
from promises import flags, names, outputs, pickles

import kargar_model as km

ROOT = Path(__file__).parents[2]
RECORD = ROOT / "tests" / "data" / "released"
NAMES, COMMANDS, KEYS, NUMBERS = (
    json.loads((RECORD / f"{name}.json").read_text(encoding="utf-8"))
    for name in ("names", "commands", "json_keys", "pickles/numbers")
)


@pytest.mark.parametrize("path", NAMES)
def test_a_module_keeps_its_names_and_they_take_the_same_calls(path):
    assert names.module_breaks(path, NAMES) == []


def test_the_commands_keep_their_flags_and_arguments():
    assert flags.command_breaks(COMMANDS["commands"], flags.describe_commands(ROOT)) == []


@pytest.mark.parametrize(("name", "target"), COMMANDS["entry_points"].items())
def test_a_program_installed_by_the_release_still_starts_its_command(name, target):
    assert name in flags.entry_points(ROOT)
    recorded = {command: each for command, each in COMMANDS["commands"].items() if command.split()[0] == name}
    assert flags.command_breaks(recorded, flags.describe_application(name, flags.application_of(name, target))) == []


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    outputs.write_inputs(folder)
    return folder


@pytest.mark.parametrize("line", KEYS)
def test_a_command_keeps_its_json_keys(line, inputs):
    assert outputs.missing_keys(KEYS[line], outputs.printed_keys(line, inputs)) == []


def test_the_record_has_the_keys_of_every_command_with_json():
    with_json = [command for command, described in COMMANDS["commands"].items() if "--json" in described]
    assert len(with_json) == 22
    assert [command for command in with_json if not any(f"{line} ".startswith(f"{command} ") for line in KEYS)] == []


def load(name):
    return pickle.loads((RECORD / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", NUMBERS)
def test_a_pickle_gives_the_recorded_numbers(name):
    found = pickles.read_numbers(name, load(name))
    for key, recorded in NUMBERS[name].items():
        if isinstance(recorded[0], str):
            assert found[key] == recorded, key
            continue
        # Long-run moments that were not cached are integrated anew, so are held to the solution's own accuracy.
        is_integrated = key == "long_run" and name != "solution_with_caches"
        tolerance = NUMBERS["solution"]["error_estimate"][0] if is_integrated else 1e-8
        assert found[key] == pytest.approx(recorded, rel=tolerance), key


@pytest.mark.parametrize("name", NUMBERS)
def test_a_pickle_is_a_whole_object_of_today(name, tmp_path):
    item = load(name)
    assert repr(pickle.loads(pickle.dumps(item))) == repr(item)
    if hasattr(item, "save"):
        item.save(tmp_path / "saved.h5")
        restored = km.load(tmp_path / "saved.h5")
        assert type(restored) is type(item) and restored.params == item.params
        assert restored.to_xarray().equals(item.to_xarray())
