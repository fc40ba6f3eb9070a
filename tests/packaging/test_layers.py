"""What import-linter cannot see."""

import ast
import pkgutil
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

import kargar_model as km
from kargar_model._moved.table import MOVED
from kargar_model.results import door
from solvers._moved import MOVED as ENGINE_MOVED

ROOT = Path(__file__).parents[2]
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_make", "_exit", "_lbllist"}


def layers():
    folders = [path for path in (ROOT / "kargar_model").iterdir() if (path / "__init__.py").exists()]
    return [*folders, ROOT / "solvers", ROOT / "scripts"]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_LIBRARIES


def is_own(node):
    return ast.unparse(node.value) in ("self", "cls", "super()")


@cache
def nodes_of(layer):
    return [node for path in layer.rglob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def classes_in(nodes):
    return [node for node in nodes if isinstance(node, ast.ClassDef)]


def names_of(a_class):
    """Its methods, its fields, and what it assigns to itself."""
    names = {node.name for node in a_class.body if isinstance(node, ast.FunctionDef)}
    names |= {node.target.id for node in a_class.body if isinstance(node, ast.AnnAssign)}
    stores = [node for node in ast.walk(a_class) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    return names | {node.attr for node in stores if is_own(node)}


def reaches(nodes, foreign_classes):
    """Uses of private names that the layer did not bring in. To override another layer's method is not to own it."""

    def ancestors(a_class, seen=()):
        bases = {ast.unparse(base).rpartition(".")[2] for base in a_class.bases}
        parents = [
            each for each in (*classes_in(nodes), *foreign_classes) if each.name in bases - {a_class.name, *seen}
        ]
        return [*parents, *(ancestor for parent in parents for ancestor in ancestors(parent, (*seen, a_class.name)))]

    owned = set()
    for a_class in classes_in(nodes):
        owned |= names_of(a_class).difference(*map(names_of, ancestors(a_class)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
    own_classes = {a_class.name for a_class in classes_in(nodes)}
    others = [node for node in attributes if not is_own(node) and ast.unparse(node.value) not in own_classes]
    return [ast.unparse(node) for node in others if node.attr not in owned]


@pytest.mark.parametrize("layer", layers(), ids=lambda path: path.name)
def test_no_layer_reaches_into_the_private_names_of_another(layer):
    nodes = nodes_of(layer)
    assert reaches(nodes, [each for other in layers() if other != layer for each in classes_in(nodes_of(other))]) == []
    imported = [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
    assert [name for name in imported if is_private(name) and name != "_version"] == []


def test_a_reach_is_found_though_the_layer_overrides_a_method_of_that_name():
    source = """
class Table(Result):
    def _groups(self):
        return self._solution._groups() | other_table._own()
    def _from_groups(cls, groups):
        return Solution._from_groups(groups)
    def _own(self): ...
"""
    found = reaches(list(ast.walk(ast.parse(source))), classes_in(nodes_of(ROOT / "kargar_model" / "results")))
    assert sorted(found) == ["Solution._from_groups", "self._solution._groups"]


def test_the_root_has_at_most_ten_modules():
    assert len([each for each in pkgutil.iter_modules(km.__path__) if not each.ispkg]) <= 10


def test_all_that_is_behind_the_door_exists():
    assert {kind: door.above(kind).kind for kind in door.RESULT_CLASSES} == {kind: kind for kind in door.RESULT_CLASSES}
    assert all(door.above(name) for name in door._SERVICES)


def test_a_module_that_moved_whole_is_one_module_under_both_paths():
    from kargar_model.montecarlo import runner

    assert runner is sys.modules["kargar_model.stepping.runner"]
    assert runner.__name__ == runner.__spec__.name and km.params.Params is km.Params


def test_no_old_path_hides_a_module_of_today():
    paths = [ROOT / "kargar_model" / old.replace(".", "/") for old in MOVED]
    paths += [ROOT / "solvers" / old.replace(".", "/") for old in ENGINE_MOVED]
    assert [path for path in paths if path.with_suffix(".py").exists() or (path / "__init__.py").exists()] == []


def test_the_engines_old_paths_are_its_modules_without_the_package(tmp_path):
    code = """
import sys, solvers.cut.field, solvers.native.graph
from solvers import chebyshev
from solvers.cutcell import field
assert solvers.cut.field is field and chebyshev.__name__ == "solvers.bases.chebyshev"
assert solvers.invariant.__name__ == "solvers.collocation.affine_newton" and "kargar_model" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_the_engine_has_few_modules_at_its_root():
    assert len(list((ROOT / "solvers").glob("*.py"))) <= 6


def test_a_program_of_the_first_release_runs_on_the_old_paths(baseline):
    accuracy, economy, longrun, methods, problem, steady = (
        import_module(f"kargar_model.{name}")
        for name in ("accuracy", "economy", "longrun", "methods", "problem", "steady")
    )
    p = economy.economy_of(km.Params())
    outcome = methods.solve_fitted(problem.Problem(economy=p), 20, 1e-5)
    assert methods.is_acceptable(outcome, params=km.Params()) and (methods.MAX_NODES, longrun.MAX_NODES) == (3000, 3600)
    assert accuracy.inspect(economy=p, field=outcome.field).distance(economy=p, other=outcome.coarser) == outcome.change
    assert steady.find_steady_state(economy=p, field=outcome.field) == pytest.approx(baseline.steady_state)
    means = longrun.long_run(economy=p, field=outcome.field, tolerance=1e-5).moments.mean
    assert means[longrun.BINDING] == pytest.approx(baseline.long_run().loc[["binding_A", "binding_B"], "mean"].values)
