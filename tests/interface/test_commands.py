"""Each command's one body, with --model and --state."""

import json
from pathlib import Path

import pytest

import kargar_model as km
from kargar_model.presentation.views import finding_of

FILE = """
[simulation]
paths = 64
quarters = 20
keep_paths = 1

[sweep]
rho = [0.04, 0.06]

[calibrate.free]
rho = [0.03, 0.1]

[[calibrate.targets]]
quantity = "V"
statistic = "steady_state"
value = 12.875
"""
COMMANDS = {
    "solve": [],
    "simulate": ["--state", "z=0.05"],
    "crisis": ["--state", "z=0.05", "--shock=-2,1", "--paths", "64"],
    "follow": ["--state", "z=0.05", "--shocks=-1,0;-2,1"],
    "horizons": ["--state", "z=0.05", "--years", "1,5"],
    "sensitivities": ["--wrt", "k,z_bar"],
    "sweep": [],
    "calibrate": [],
}


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_takes_a_model_and_its_file_is_shown_and_reported(kargar, two_shocks_file, command):
    Path("rates.toml").write_text(FILE)
    line = [command, "--model", two_shocks_file, "--params", "rates.toml", "--out", "out.h5", *COMMANDS[command]]
    first = kargar(*line, "--json")
    assert first.returncode == 0, first.stderr
    if "--state" in line:
        printed = json.loads(first.stdout)
        assert printed.get("state", printed.get("start")) in (0.05, [0.05])
        assert "different inputs" in kargar(*(str(each).replace("z=0.05", "z=0.04") for each in line)).stderr
    assert kargar(*line).returncode == 0  # The same inputs may replace their own result.
    assert kargar("report", "out.h5", "--export", "paper").returncode == 0
    assert "Short rate" in Path("out.html").read_text() or command in ("horizons", "calibrate")
    assert finding_of(km.results.files.load_result("out.h5"))
    if command == "calibrate":
        assert kargar("solve", "--model", two_shocks_file, "--params", "out.toml", "--out", "fit.h5").returncode == 0
        assert km.load("fit.h5").params["rho"] == pytest.approx(1.03 / 12.875)


def test_x_and_y_are_short_for_state(kargar):
    for name, flags in (("a.h5", ["--x", "0.3"]), ("b.h5", ["--state", "x=0.3"])):
        assert kargar("follow", "--params", "baseline", "--shocks=-1", "--out", name, *flags).returncode == 0
    assert km.load("a.h5").to_xarray().identical(km.load("b.h5").to_xarray()) and km.load("a.h5")["x"][0] == 0.3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--state", "z=0.3"], "no state 'z'"),
        (["--state", "0.3"], "NAME=VALUE"),
        (["--state", "x=0.3", "--x", "0.2"], "given twice"),
        (["--state", "x=lots"], "start_x"),
    ],
)
def test_a_bad_state_is_named(kargar, flags, words):
    result = kargar("horizons", "--params", "baseline", *flags)
    assert result.returncode == 2 and words in result.stderr


@pytest.mark.parametrize("command", ["compare", "deleverage", "replicate", "data compare"])
def test_the_studies_say_that_they_are_kargars(kargar, two_shocks_file, command):
    result = kargar(*command.split(), "--model", two_shocks_file)
    assert result.returncode == 2 and f"`{command}` is for Kargar's model alone" in result.stderr
