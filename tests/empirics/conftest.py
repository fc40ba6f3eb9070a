import json
import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def published():
    """The publishers' files, which cannot be redistributed: in $KARGAR_DATA, or in a `data` folder near the project."""
    places = [Path(os.environ["KARGAR_DATA"])] if "KARGAR_DATA" in os.environ else sorted(ROOT.parent.glob("*/data"))
    for place in places:
        if (place / "hkm" / "He_Kelly_Manela_Factors_And_Test_Assets.csv").exists():
            return place.resolve()
    pytest.skip("the publishers' data files are absent; set KARGAR_DATA as docs/empirics-results.md describes")


@pytest.fixture
def data(kargar):
    def run(line, *more, status=0):
        result = kargar("data", *line.split(), *more)
        assert result.returncode == status, result.stderr
        return result.stderr if status else json.loads(result.stdout) if "--json" in line else result.stdout

    return run


@pytest.fixture
def cases(kargar):
    """Puts the made-up files of tests/data/cases in the working folder."""
    shutil.copytree(ROOT / "tests" / "data" / "cases", Path.cwd(), dirs_exist_ok=True)
