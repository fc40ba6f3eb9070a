"""Making sure that the name `solvers` means our engine, and not a file of the user's."""

import os
from importlib import import_module
from importlib.util import find_spec


def load_engine() -> None:
    """Import the engine's watch on forks, which has to be in place before the user forks."""
    spec = find_spec("solvers")
    if spec is not None:
        folders = list(spec.submodule_search_locations or [])
        if not any(os.path.exists(os.path.join(folder, "collocation", "ergodic.py")) for folder in folders):
            theirs = folders[0] if folders else spec.origin
            raise ImportError(
                f"{theirs} hides the package `solvers`, which is part of kargar-model. "
                "Rename it, for example to my_solvers, and start Python again."
            )
    import_module("solvers.backends.runtime")
