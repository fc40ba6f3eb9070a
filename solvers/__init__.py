"""Spectral collocation for systems of degenerate PDEs on the unit square, with free boundaries and an error estimate.

Nothing here knows any economics. A problem implements `solvers.equations.model.Model`, and
`solvers.adaptive.methods.solve` does the rest. This package is internal to `kargar_model`.
"""

from types import ModuleType

from solvers._aliases import Aliases
from solvers._moved import MOVED

_ALIASES = Aliases(__name__, MOVED)
_ALIASES.install()


def __getattr__(name: str) -> ModuleType:
    if module := _ALIASES.old_module(name):
        return module
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
