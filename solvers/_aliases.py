"""Keeps the import paths of earlier releases working, for programs and for pickles. No code of ours uses them."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


def _joined(name: str, homes: list[ModuleType]) -> ModuleType:
    """A module that holds the public names of several. Of two with one name, the earlier home's is kept."""
    module = ModuleType(name, f"The names of {', '.join(home.__name__ for home in homes)}, under an earlier path.")
    module.__spec__ = ModuleSpec(name, None)
    for home in reversed(homes):
        vars(module).update({key: getattr(home, key) for key in getattr(home.__loader__, "former_names", ())})
        vars(module).update({key: value for key, value in vars(home).items() if not key.startswith("_")})
    return module


class _WithFormerNames(SourceFileLoader):
    """Loads a module of today, which then finds the names that have left it when they are asked for."""

    def __init__(self, name: str, path: str, package: str, former_names: Mapping[str, str]) -> None:
        super().__init__(name, path)
        self._package, self.former_names = package, former_names

    def __hash__(self) -> int:
        return hash((self.name, self.path))

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = self._find

    def _find(self, name: str) -> Any:
        if name not in self.former_names:
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        home, _, new_name = self.former_names[name].partition(":")
        return getattr(import_module(home, self._package), new_name or name)


class Aliases:
    """The finder and loader of a package's old paths.

    `moved` gives the homes of each path under the package. `left` gives, by the path of a module that is still there,
    the homes of the names that have left it. A leading dot in a home stands for the package.
    """

    def __init__(
        self, package: str, moved: Mapping[str, list[str]], left: Mapping[str, Mapping[str, str]] | None = None
    ) -> None:
        self._package, self._moved, self._left = package, moved, left or {}

    def install(self) -> None:
        # First, or Python would find the files of a package that moved, and load them a second time.
        sys.meta_path.insert(0, self)

    def old_module(self, path: str) -> ModuleType | None:
        """For an old path as an attribute of the package, which needed no import once anything had used it."""
        return import_module(f"{self._package}.{path}") if path in self._moved else None

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != self._package:
            return None
        if rest in self._moved:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if rest in self._left else None
        if spec is not None and spec.origin is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithFormerNames(name, spec.origin, self._package, self._left[rest])
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        name = placeholder.__name__
        homes = [import_module(home, self._package) for home in self._moved[name.partition(".")[2]]]
        # A module that moved whole is the same object under both paths, so patching one patches the other.
        sys.modules[name] = homes[0] if len(homes) == 1 else _joined(name, homes)
