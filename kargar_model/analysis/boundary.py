"""Where a model's constraints start to bind, as a table."""

import pandas as pd

from kargar_model.interface.solved import Solved
from kargar_model.interface.states import boundary_columns


def boundary_frame(solved: Solved) -> pd.DataFrame:
    columns = boundary_columns(solved.curves, solved.glossary.states)
    return pd.DataFrame(columns).astype({next(iter(columns)): object})
