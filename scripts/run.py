"""Run a command in the project's own virtual environment, creating and filling it first if need be.

python scripts/run.py solve --params baseline.toml
python scripts/run.py pytest
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def main(command: list[str]) -> int:
    if not command:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 (this script runs before anything checks the version)
        sys.exit("kargar-model needs Python 3.11 or later.")
    extras = "[empirics]" if command[0] in ("solve", "kargar") else "[test]"
    settings = (ROOT / "setup.cfg").read_text(encoding="utf-8")
    stamp = ENVIRONMENT / "installed.txt"
    if not stamp.exists() or stamp.read_text(encoding="utf-8") not in (extras + settings, "[test]" + settings):
        print(f"Installing kargar-model into {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr)
        venv.create(ENVIRONMENT, with_pip=True)
        install = [str(PROGRAMS / "python"), "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
        if subprocess.call(install, stdout=sys.stderr):
            sys.exit("The installation failed; pip's message is above.")
        stamp.write_text(extras + settings, encoding="utf-8")
    path = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", "")])
    try:
        return subprocess.call([str(PROGRAMS / command[0]), *command[1:]], env=os.environ | {"PATH": path})
    except FileNotFoundError:
        sys.exit(f"There is no command {command[0]!r} in {PROGRAMS}.")
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
