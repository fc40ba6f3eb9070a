"""Keeps the import paths of earlier releases working, for programs and for pickles. No code of ours uses them."""

from types import ModuleType

from kargar_model._moved.table import LEFT, MOVED
from solvers._aliases import Aliases

_ALIASES = Aliases("kargar_model", MOVED, LEFT)


def keep_old_paths() -> None:
    _ALIASES.install()


def old_module(path: str) -> ModuleType | None:
    """For `kargar_model.params` as an attribute, which needed no import of its own once anything had used it."""
    return _ALIASES.old_module(path)
