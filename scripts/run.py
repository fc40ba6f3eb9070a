"""Run a command in the project's own virtual environment, creating and filling it first if need be.

python scripts/run.py solve --params baseline.toml
python scripts/run.py pytest
"""

import os
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
INTERRUPTED = 130


def call(command: "list[str]", output: "int | None" = None) -> int:
    """Run a program to its end. Ctrl-C reaches it from the terminal, and it is given the time to clean up."""
    interruptions = []
    previous = signal.signal(signal.SIGINT, lambda number, frame: interruptions.append(number))
    try:
        status = subprocess.call(command, stdout=output)
    finally:
        signal.signal(signal.SIGINT, previous)
    if interruptions and status != 0:
        sys.exit(INTERRUPTED)
    return status


def install(extras: str) -> None:
    """Install the project. An environment that is there already is used as it is, and may be the one running this."""
    if PYTHON.is_symlink() and not PYTHON.exists():
        sys.exit(f"The Python that made {ENVIRONMENT} is gone. Delete that folder, and run this again.")
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, symlinks=os.name != "nt")
    has_pip = subprocess.run([str(PYTHON), "-m", "pip", "--version"], capture_output=True).returncode == 0
    if not has_pip and call([str(PYTHON), "-m", "ensurepip", "--default-pip"], subprocess.DEVNULL):
        sys.exit(f"Cannot put pip into {ENVIRONMENT}. On Debian and Ubuntu, install the package python3-venv.")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
    if call(pip, sys.stderr.fileno()):
        sys.exit("The installation failed; pip's message is above.")


def install_if_outdated(extras: str) -> None:
    # The folder counts too: a copied environment would go on running the code of the original.
    wanted = f"{ROOT}\n{(ROOT / 'setup.cfg').read_text(encoding='utf-8')}"
    stamp = ENVIRONMENT / "installed.txt"
    if PYTHON.exists() and stamp.exists() and stamp.read_text(encoding="utf-8") in (extras + wanted, "[test]" + wanted):
        return
    print(f"Installing kargar-model into {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr, flush=True)
    install(extras)
    stamp.write_text(extras + wanted, encoding="utf-8")


def main(command: "list[str]") -> int:
    if not command:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 (this script runs before anything checks the version)
        sys.exit("kargar-model needs Python 3.11 or later.")
    install_if_outdated("[empirics,related]" if command[0] in ("solve", "kargar") else "[test]")
    program = shutil.which(command[0], path=PROGRAMS)
    if program is None:
        sys.exit(f"There is no command {command[0]!r} in {PROGRAMS}.")
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", "")])
    if os.name == "nt":
        return call([program, *command[1:]])
    # The command takes the place of this process, so every signal reaches it, and its status is the one returned.
    try:
        os.execv(program, [program, *command[1:]])
    except OSError as error:
        sys.exit(f"Cannot run {program}: {error.strerror}. If the project was moved, delete {ENVIRONMENT}.")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
