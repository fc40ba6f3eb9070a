import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import xarray as xr

import kargar_model as km

ROOT = Path(__file__).parents[2]
MODULE = [sys.executable, "-m", "kargar_model"]


def test_solve_writes_a_result_and_a_summary(kargar):
    result = kargar("solve", "--params", "baseline.toml")
    assert result.returncode == 0 and os.listdir() == ["baseline.h5"] and "Warning" not in result.stderr
    for words in (
        "params/baseline.toml",
        "x = 0.402217, y = 0.584606",
        "binds left of the curve",
        "Residual between nodes",
        "Bank leverage",
    ):
        assert words in result.stdout.replace("\\", "/")
    assert kargar("show", "baseline.h5").stdout.splitlines()[2:] == result.stdout.splitlines()[3:]


def test_flags_and_settings_reach_the_stored_parameters(kargar):
    result = kargar(
        "solve",
        "--params",
        "no_margin",
        "--set",
        "gamma_a=3",
        "--set",
        "margin.alpha_A=9",
        "--method",
        "global",
        "--order",
        14,
        "--json",
    )
    data = json.loads(result.stdout, parse_constant=pytest.fail)
    assert km.load(data["out"]).params == km.Params(gamma_A=3, alpha_A=9, alpha_B=0, method="global", order=14)
    assert result.returncode == 0 and not data["tolerance_met"] and f"Warning: {data['warnings'][0]}" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("solve --params nowhere.toml", 2, "There is no file"),
        ("solve --params baseline --set gama_A=2", 2, "Did you mean gamma_A"),
        ("solve --params baseline --set sigma_D=-1", 2, "greater than 0"),
        ("solve --params baseline --set alpha_A", 2, "NAME=VALUE"),
        ("solve --params baseline --method best", 2, "'fitted' or 'global'"),
        ("solve --params baseline --order 999", 2, "60"),
        ("solve --params baseline --out missing/x.h5", 2, "Cannot write"),
        ("solve --params baseline --out .", 2, "folder"),
        ("solve --params baseline --device gpu", 2, "gpu extra"),
        ("solve --params baseline --set alpha_A=40", 3, "No portfolio regime"),
        ("solve --params baseline --set kappa=0", 3, "No finite price"),
        ("simulate --params baseline --paths 999999999", 2, "paths"),
        ("sweep --params baseline", 2, "at least one axis"),
        ("sweep --params grid --device gpu", 2, "gpu extra"),
        ("sweep --params grid --workers 2 --scheduler tcp://127.0.0.1:1", 2, "only one of"),
        ("calibrate --params baseline", 2, "calibrate.free"),
        ("deleverage --params baseline --share 47", 2, "0.47"),
        ("solve --params baseline --out result.csv", 2, "ending in .h5"),
        ("sweep --params grid --set alpha_a=12", 2, "alpha_A would have no effect"),
        ("crisis --params baseline --set burn_in=4", 2, "burn_in would have no effect"),
        ("show nothing.h5", 2, "Cannot read"),
        ("init baselin", 2, "Did you mean baseline"),
    ],
)
def test_failures_give_a_cause_a_status_and_no_file(kargar, arguments, status, words):
    result = kargar(*arguments.split())
    assert (result.returncode, result.stdout, os.listdir()) == (status, "", [])
    assert words in result.stderr and "Traceback" not in result.stderr


def test_debug_shows_a_traceback(kargar):
    result = kargar("solve", "--params", "nowhere.toml", "--debug")
    assert result.returncode == 2 and "Traceback" in result.stderr


def test_a_result_is_replaced_only_by_a_complete_one_from_the_same_inputs(kargar):
    command = ("solve", "--params", "no_margin")
    assert kargar(*command).returncode == kargar(*command).returncode == 0
    before = Path("no_margin.h5").read_bytes()
    assert "--force" in kargar(*command, "--set", "rho=0.002").stderr
    assert kargar(*command, "--set", "alpha_A=40", "--force").returncode == 3
    assert Path("no_margin.h5").read_bytes() == before
    with xr.open_dataset("no_margin.h5") as held, h5py.File("no_margin.h5") as also_held:
        assert kargar(*command, "--set", "rho=0.002", "--force").returncode == 0
        assert float(held["J_A"][5, 5]) == also_held["J_A"][5, 5] < km.load("no_margin.h5").at(0.05, 0.05)["J_A"]
    Path("notes.h5").write_text("mine")
    assert kargar(*command, "--out", "notes.h5").returncode == 2 and Path("notes.h5").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ("simulate --paths 200 --quarters 50 --keep-paths 2 --burn-in 4 --x 0.3", "statistics"),
        ("compare --paths 200 --quarters 50", "shares"),
        ("crisis --shock -3 --x 0.5 --paths 100 --quarters 8", "reach_A"),
        ("deleverage --share 0.05 --through alpha_A", "quantities"),
    ],
)
def test_show_repeats_what_each_command_said(kargar, arguments, key):
    said = json.loads(kargar(*arguments.split(), "--params", "baseline", "--json").stdout)
    assert said.pop("params_file").endswith("baseline.toml") and said["out"] == f"baseline-{arguments.split()[0]}.h5"
    assert json.loads(kargar("show", said["out"], "--json").stdout) == said and said[key]


def test_a_crisis_takes_its_sizes_from_settings_and_flags(kargar):
    shown = kargar(
        "crisis", "--params", "tight_margin", "--set", "quarters=8", "--set", "paths=50", "--paths", 60
    ).stdout
    stored = km.load("tight_margin-crisis.h5").params
    assert (stored.quarters, stored.paths) == (8, 60) and "alpha_A = 15" in shown and "binds from the start" in shown


def test_init_writes_a_preset_and_keeps_an_edited_file(kargar):
    assert kargar("init").returncode == 0 and km.load_params("./baseline.toml") == km.Params()
    Path("baseline.toml").write_text("# mine")
    assert kargar("init").returncode == 2 and Path("baseline.toml").read_text() == "# mine"
    assert "tight_margin" in kargar("init", "--list").stdout


@pytest.mark.parametrize(
    "arguments",
    ["--help", "--version", "solve --help", "solve --params baseline --set rho=-1",
     "sweep --params baseline", "calibrate --params baseline",
     "solve --params baseline --out a/b.h5", "deleverage --params baseline --share 47", "show nothing.h5"],
)  # fmt: skip
def test_help_and_bad_input_do_not_import_jax(tmp_path, arguments):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *MODULE[1:], *arguments.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    modules = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == (0 if arguments.endswith(("help", "version")) else 2)
    assert "typer" in modules and not {"jax", "numba"} & modules


@pytest.mark.slow
def test_two_commands_at_once_share_a_new_cache_which_a_third_then_hits(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}

    def start(alpha, **more):
        command = [*MODULE, "solve", "--params", "baseline", "--set", f"alpha_A={alpha}", "--out", f"{alpha}.h5"]
        return subprocess.Popen(
            command, cwd=tmp_path, env=environment | more, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    logs = ""
    for process in [start(9), start(10)]:
        output, log = process.communicate()
        assert process.returncode == 0 and "Steady state" in output and "Warning" not in log
        logs += log
    imports = start(11, PYTHONPROFILEIMPORTTIME="1").communicate()[1]
    assert "llvmlite" in imports and " jax" not in imports and " pandas" not in imports
    assert "first run" in logs and "first run" not in imports


@pytest.mark.slow
def test_the_wheel_runs_from_an_empty_folder_with_nowhere_to_cache(tmp_path):
    """The package comes from the wheel, in a new environment; its dependencies are borrowed from this one."""
    source, environment, work = tmp_path / "source", tmp_path / "environment", tmp_path / "work"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "tests", "*.egg-info", "__pycache__", "*.h5")
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True, capture_output=True
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    (packages,) = environment.glob("lib/*/site-packages")
    variables = {
        key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "JAX_COMPILATION_CACHE_DIR")
    }
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        environment / "bin" / "python",
        "install",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*install, *source.glob("dist/*.whl")], check=True, capture_output=True, env=variables)
    (packages / "borrowed.pth").write_text(str(Path(xr.__file__).parents[1]))
    shutil.rmtree(source)

    # A file where a folder should be stops even root from writing there.
    for folder in list(packages.rglob("__pycache__")):
        shutil.rmtree(folder)
        folder.touch()
    (tmp_path / "file").touch()
    variables |= {"HOME": str(tmp_path / "file"), "XDG_CACHE_HOME": str(tmp_path / "file")}
    work.mkdir()
    for command, words in (
        ("solve --params baseline.toml", str(packages)),
        ("kargar compare --params baseline.toml --paths 500", "due to heterogeneity"),
        ("kargar report baseline-compare.h5", "Wrote"),
        ("kargar init --notebooks", "1-solve-and-explore.ipynb"),
        ("kargar init --model default", "default.py"),
        ("solve --model default.py", "Free edge"),
        ("kargar replicate --paths 200", "Published against computed"),
    ):
        program, *arguments = command.split()
        result = subprocess.run(
            [environment / "bin" / program, *arguments], cwd=work, env=variables, capture_output=True, text=True
        )
        assert result.returncode == 0 and words in result.stdout, result.stderr
    assert km.load(work / "baseline.h5").steady_state == pytest.approx((0.4022175, 0.5846058), abs=1e-6)
