import os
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
