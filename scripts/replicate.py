"""`kargar replicate`, for a checkout.

python scripts/replicate.py [--out replication] [--paths 20000]
"""

import argparse
from pathlib import Path

import pandas as pd

from kargar_model.presentation.replication import replication_files
from kargar_model.results.atomic import write_bytes
from kargar_model.studies.replication import PATHS, replicate


def main(out: Path, paths: int) -> pd.DataFrame:
    found = replicate(paths)
    for path, content in replication_files(found, out).items():
        write_bytes(path, content)
    return found.table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("replication"))
    parser.add_argument("--paths", type=int, default=PATHS)
    print(main(**vars(parser.parse_args())).to_string(float_format="{:.3g}".format))
