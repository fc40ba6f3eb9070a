"""Run the main commands with every dependency at the lowest version that setup.cfg allows.

python scripts/check_lowest_versions.py            # in a temporary folder
python scripts/check_lowest_versions.py FOLDER     # keeps the environment there, for the next run

Run it with Python 3.11, for which those versions have wheels, after changing a floor or using a newer feature of a
library. It covers the extras `empirics` and `cluster`. What setup.cfg does not name, such as click, is installed at
its newest version, as it is for a user. If a command fails, raise the floor to the lowest version that works.
"""

import configparser
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = ("empirics", "cluster")
TASKS = """
[sweep]
alpha_A = [9.8, 9.9, 10, 10.1, 10.2]

[calibrate.free]
gamma_C = [10, 20]

[[calibrate.targets]]
quantity = "risk_premium"
statistic = "mean"
value = 0.0105
"""
WRITE_TABLES = (
    "import pandas as pd; table = pd.read_csv('series.csv'); "
    "table.to_excel('series.xlsx', index=False); table.to_parquet('series.parquet')"
)
COMMANDS = [
    # The command, its exit status, and words that it must print.
    ("solve --params baseline.toml", 0, "Steady state"),
    ("solve", 2, "Missing option '--params'"),
    ("kargar deleverage --params baseline.toml", 2, "Missing option '--share'"),
    ("kargar --help", 0, "calibrate"),
    ("kargar data price --help", 0, "--factors"),
    ("kargar simulate --params baseline.toml --paths 200 --quarters 200 --keep-paths 1", 0, "Risk premium"),
    ("kargar compare --params baseline.toml --paths 200 --quarters 200", 0, "heterogeneity"),
    ("kargar crisis --params baseline.toml --paths 200", 0, "baseline-crisis.h5"),
    ("kargar deleverage --params baseline.toml --share 0.2", 0, "baseline-deleverage.h5"),
    ("kargar sweep --params tasks.toml --batch-size 4", 0, "5 solved"),
    ("kargar sweep --params tasks.toml --workers 1", 0, "5 solved"),
    ("kargar sweep --params tasks.toml --batch-size 4 --out stored-program.h5", 0, "5 solved"),
    ("kargar horizons --params baseline.toml", 0, "baseline-horizons.h5"),
    ("kargar sensitivities --params baseline.toml", 0, "baseline-sensitivities.h5"),
    ("kargar show baseline-sensitivities.h5", 0, "alpha_A"),
    ("kargar init --model intermediaries", 0, "intermediaries.py"),
    ("solve --model intermediaries.py", 0, "intermediaries.h5"),
    ("kargar simulate --model intermediaries.py --paths 200 --quarters 40", 0, "Premium"),
    ("kargar related bank-cycles", 0, "Result file"),
    ("kargar calibrate --params tasks.toml", 0, "tasks-calibrate.toml"),
    ("kargar show baseline.h5 --json", 0, '"steady_state"'),
    ("kargar report baseline.h5 --export solution", 0, ".tex"),
    ("kargar report baseline-simulate.h5 --export simulation", 0, ".tex"),
    ("kargar report baseline-compare.h5 --export comparison", 0, ".tex"),
    ("kargar report baseline-crisis.h5 --export crisis", 0, ".tex"),
    ("kargar report baseline-deleverage.h5 --export deleveraging", 0, ".tex"),
    ("kargar report tasks-sweep.h5 --export sweep", 0, ".tex"),
    ("kargar report tasks-calibrate.h5 --export calibration", 0, ".tex"),
    ("kargar data predict baseline-simulate.h5 --returns excess_return --figure slope.png", 0, "slope.png"),
    ("kargar data cycles baseline-simulate.h5 --assets bank_assets --liabilities bank_liabilities", 0, "Leverage"),
    ("kargar data read series.csv --export tables", 0, "1990Q4"),
    ("kargar data read series.xlsx", 0, "1990Q4"),
    ("kargar data read series.parquet", 0, "1990Q4"),
]


def lowest_pins(settings: Path) -> list[str]:
    """The requirements in a setup.cfg, with each floor made an exact version."""
    parser = configparser.ConfigParser()
    parser.read(settings, encoding="utf-8")
    lists = [parser["options"]["install_requires"], *(parser["options.extras_require"][extra] for extra in EXTRAS)]
    return [line.replace(">=", "==") for each in lists for line in each.splitlines() if line]


def install(environment: Path) -> Path:
    """Fill an environment, and give the folder of its programs."""
    programs = environment / ("Scripts" if os.name == "nt" else "bin")
    if not programs.exists():
        venv.create(environment, with_pip=True)
    pins = lowest_pins(ROOT / "setup.cfg")
    print("Installing", *pins, flush=True)
    pip = [str(programs / "python"), "-m", "pip", "install", "--quiet", "--no-compile"]
    if subprocess.call([*pip, "--upgrade", *pins, "click", "--editable", str(ROOT)]):
        sys.exit("The lowest versions cannot be installed together; pip's message is above.")
    return programs


def count_failures(programs: Path, work: Path) -> int:
    """Run every command in an empty folder, and print the output of those that fail."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables |= {"JAX_COMPILATION_CACHE_DIR": str(work / "jax"), "NUMBA_CACHE_DIR": str(work / "numba")}
    (work / "tasks.toml").write_text(TASKS)
    (work / "series.csv").write_text("date,level\n1990-03-31,1.5\n1990-06-30,2.5\n1990-09-30,2\n1990-12-31,3\n")
    failures = int(subprocess.call([programs / "python", "-c", WRITE_TABLES], cwd=work, env=variables) != 0)
    for line, status, words in COMMANDS:
        program, *arguments = line.split()
        result = subprocess.run(
            [programs / program, *arguments], cwd=work, env=variables, capture_output=True, text=True
        )
        output = result.stdout + result.stderr
        if result.returncode == status and words in output:
            print(f"ok      {line}", flush=True)
        else:
            failures += 1
            print(f"FAILED  {line}\nExpected status {status} and {words!r}; got {result.returncode} and:\n{output}")
    return failures


def main(arguments: list[str]) -> int:
    if len(arguments) > 1 or any(argument.startswith("-") for argument in arguments):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        environment = Path(arguments[0]).resolve() if arguments else Path(scratch, "environment")
        failures = count_failures(install(environment), Path(scratch))
    print(f"{failures} failed" if failures else f"All {len(COMMANDS)} commands work at the lowest versions.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
