"""The public names of modules and classes: their description, and what the code of today lacks of one.

A name is described as "value", "function(a, b=...)", "same as MODULE:NAME", or by a dictionary for a class. A class's
members are "attribute", "operator", "method(a)" or "classmethod(a)", which also stands for a static method.
"""

import ast
import inspect
import pkgutil
import textwrap
from collections.abc import Iterator
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from promises.signatures import broken_calls, signature_text

OPERATORS = {
    f"__{name}__"
    for name in (
        *("call", "getitem", "setitem", "iter", "len", "contains", "enter", "exit", "neg", "pow"),
        *("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "matmul"),
    )
}
UNINFORMATIVE_BASES = ("object", "BaseException", "ABC", "Generic", "Protocol")


def _is_public(name: str) -> bool:
    return not name.startswith("_")


def _defined_in(statements: list[ast.stmt]) -> Iterator[str]:
    for statement in statements:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            yield statement.name
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            for target in statement.targets if isinstance(statement, ast.Assign) else [statement.target]:
                yield from (node.id for node in ast.walk(target) if isinstance(node, ast.Name))
        elif isinstance(statement, ast.If | ast.Try):
            yield from _defined_in(statement.body + statement.orelse)


def _own_names(module: ModuleType) -> list[str]:
    """The public names that a module defines, as against those that it imports."""
    if getattr(module, "__file__", None) is None:
        return []
    with open(str(module.__file__), encoding="utf-8") as source:
        defined = _defined_in(ast.parse(source.read()).body)
    return [name for name in defined if _is_public(name) and hasattr(module, name)]


@cache
def _assigned_to_self(cls: type) -> set[str]:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    except (OSError, TypeError):  # A built-in or generated class has no source.
        return set()
    stored = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    return {node.attr for node in stored if isinstance(node.value, ast.Name) and node.value.id == "self"}


def _declared_by(cls: type) -> set[str]:
    """What a class adds to its bases: its members, its fields, and what its methods assign to `self`."""
    return {*vars(cls), *inspect.get_annotations(cls), *_assigned_to_self(cls)}


def _describe_member(cls: type, name: str) -> str:
    member = inspect.getattr_static(cls, name, None)
    if name in OPERATORS and name != "__call__":
        return "operator"
    if isinstance(member, classmethod | staticmethod):
        return "classmethod" + signature_text(getattr(cls, name))
    if callable(member) and inspect.isfunction(inspect.unwrap(member)):
        return "method" + signature_text(member, skip_self=True)
    return "attribute"


def _constructor(cls: type) -> str:
    # The class's own signature would do, were it not that pydantic replaces it by the fields.
    if inspect.isfunction(cls.__init__):  # type: ignore[misc]
        return signature_text(cls.__init__, skip_self=True)  # type: ignore[misc]
    try:
        return signature_text(cls)
    except ValueError:  # An exception that keeps the built-in constructor.
        return "(*args)"


def _describe_class(cls: type, packages: set[str]) -> dict[str, Any]:
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in packages]
    members = sorted(name for name in set().union(*map(_declared_by, ours)) if _is_public(name) or name in OPERATORS)
    bases = [base for base in cls.__mro__[1:] if _is_public(base.__name__) and base.__name__ not in UNINFORMATIVE_BASES]
    return {
        "constructor": _constructor(cls),
        "bases": [f"{base.__module__}:{base.__name__}" for base in bases],
        "members": {name: _describe_member(cls, name) for name in members},
    }


def _describe(item: Any, packages: set[str]) -> Any:
    if inspect.isclass(item):
        return _describe_class(item, packages) if item.__module__.partition(".")[0] in packages else "value"
    # What JAX, numba and functools wrap is still a function.
    if isinstance(item, partial) or (callable(item) and inspect.isfunction(inspect.unwrap(item))):
        return "function" + signature_text(item)
    return "value"


def describe_modules(paths: list[str]) -> dict[str, dict[str, Any]]:
    """For each import path, the public names that the module defines or lists in `__all__`."""
    packages = {path.partition(".")[0] for path in paths}
    described: dict[str, dict[str, Any]] = {}
    for path in paths:
        described[path] = {}
        if path.endswith(".__main__"):  # Importing it would run the command.
            continue
        module = import_module(path)
        for name in sorted({*_own_names(module), *getattr(module, "__all__", [])}):
            item = getattr(module, name)
            home = getattr(item, "__module__", path)
            if home != path and home in paths and name in _own_names(import_module(home)):
                described[path][name] = f"same as {home}:{name}"
            else:
                described[path][name] = _describe(item, packages)
    return described


def _split(description: str) -> tuple[str, str]:
    """The kind and the signature, which may be empty."""
    kind, bracket, rest = description.partition("(")
    return kind, bracket + rest


def _member_breaks(cls: type, name: str, recorded: str) -> list[str]:
    if not any(name in _declared_by(base) for base in cls.__mro__):
        return ["it is gone"]
    (old_kind, old_signature), (new_kind, new_signature) = _split(recorded), _split(_describe_member(cls, name))
    if old_kind != new_kind and (old_kind, new_kind) != ("method", "classmethod"):
        return [f"the {old_kind} became: {new_kind}"]
    return broken_calls(old_signature, new_signature) if old_signature else []


def _class_breaks(cls: Any, recorded: dict[str, Any]) -> Iterator[str]:
    if not inspect.isclass(cls):
        yield "it is no longer a class"
        return
    yield from broken_calls(recorded["constructor"], _constructor(cls))
    for base in recorded["bases"]:
        try:
            is_derived = issubclass(cls, pkgutil.resolve_name(base))
        except (ImportError, AttributeError):
            is_derived = False
        if not is_derived:
            yield f"it is no longer a {base}"
    for name, member in recorded["members"].items():
        yield from (f"{name}: {problem}" for problem in _member_breaks(cls, name, member))


def _name_breaks(item: Any, recorded: Any) -> list[str]:
    if isinstance(recorded, dict):
        return list(_class_breaks(item, recorded))
    kind, signature = _split(recorded)
    if kind == "value":
        return []
    return broken_calls(signature, signature_text(item)) if callable(item) else ["it can no longer be called"]


def module_breaks(path: str, snapshot: dict[str, dict[str, Any]]) -> list[str]:
    """What a program that uses one module of the snapshot would find broken."""
    if path.endswith(".__main__"):
        return [] if find_spec(path) else [f"{path} is gone"]
    try:
        module = import_module(path)
    except ImportError as error:
        return [f"{path} cannot be imported: {error}"]
    problems = []
    for name, recorded in snapshot[path].items():
        if not hasattr(module, name):
            problems.append(f"{path}.{name} is gone")
            continue
        if isinstance(recorded, str) and recorded.startswith("same as "):
            home, _, original = recorded.removeprefix("same as ").partition(":")
            recorded = snapshot[home][original]
        problems += [f"{path}.{name}: {problem}" for problem in _name_breaks(getattr(module, name), recorded)]
    return problems
