"""Keeps the import paths of earlier releases working, for programs and for pickles. No code of ours uses them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from kargar_model._moved.table import MOVED

_PACKAGE = "kargar_model"


def _joined(name: str, homes: list[ModuleType]) -> ModuleType:
    """A module that holds the public names of several. Of two with one name, the earlier home's is kept."""
    module = ModuleType(name, f"The names of {', '.join(home.__name__ for home in homes)}, under an earlier path.")
    module.__spec__ = ModuleSpec(name, None)
    for home in reversed(homes):
        vars(module).update({key: value for key, value in vars(home).items() if not key.startswith("_")})
    return module


class _Finder:
    """The finder and loader of the paths in `MOVED`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != _PACKAGE or rest not in MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        name = placeholder.__name__
        homes = [import_module(home, _PACKAGE) for home in MOVED[name.partition(".")[2]]]
        # A module that moved whole is the same object under both paths, so patching one patches the other.
        sys.modules[name] = homes[0] if len(homes) == 1 else _joined(name, homes)


def keep_old_paths() -> None:
    # First, or Python would find the files of a package that moved, and load them a second time.
    sys.meta_path.insert(0, _Finder())


def old_module(path: str) -> ModuleType | None:
    """For `kargar_model.params` as an attribute, which needed no import of its own once anything had used it."""
    return import_module(f"{_PACKAGE}.{path}") if path in MOVED else None
