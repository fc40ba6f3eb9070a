"""Restoring a solved economy from its file."""

import numpy as np

from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.models.kargar.solved import SolvedEconomy
from kargar_model.parameters.paramfile import parse
from kargar_model.results.storage import Groups


def economy_from(groups: Groups) -> SolvedEconomy:
    root, stored = groups["/"].attrs, groups["/coefficients"]
    record = {name: root[name] for name in ("error_estimate", "residual", "unstable_regime")}
    record |= {
        "layout": stored.attrs["layout"],
        "vector": np.append(stored["h"].values, stored["shape"].values),
        "solution_warnings": root["warnings"],
    }
    return EconomyProblem(parse(root["params_toml"], "the stored parameters")[0]).restored(record)
