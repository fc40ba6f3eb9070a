"""What import-linter cannot see."""

import ast
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

import kargar_model as km
from kargar_model._moved.table import MOVED
from kargar_model.results import door

ROOT = Path(__file__).parents[2]
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_make"}


def layers():
    folders = [path for path in (ROOT / "kargar_model").iterdir() if (path / "__init__.py").exists()]
    return [*folders, ROOT / "solvers", ROOT / "scripts"]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_LIBRARIES


def is_own(node):
    return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")


@pytest.mark.parametrize("layer", layers(), ids=lambda path: path.name)
def test_no_layer_reaches_into_the_private_names_of_another(layer):
    nodes = [node for path in layer.rglob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {node.attr for node in attributes if is_own(node) and isinstance(node.ctx, ast.Store)}
    assert [ast.unparse(node) for node in attributes if not is_own(node) and node.attr not in defined] == []
    imported = [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
    assert [name for name in imported if is_private(name) and name != "_version"] == []


def test_the_root_has_at_most_ten_modules():
    assert len([each for each in pkgutil.iter_modules(km.__path__) if not each.ispkg]) <= 10


def test_all_that_is_behind_the_door_exists():
    assert {kind: door.above(kind).kind for kind in door.RESULT_CLASSES} == {kind: kind for kind in door.RESULT_CLASSES}
    assert all(door.above(name) for name in door._SERVICES)


def test_a_module_that_moved_whole_is_one_module_under_both_paths():
    from kargar_model.montecarlo import runner

    assert runner is sys.modules["kargar_model.experiments.montecarlo.runner"]
    assert runner.__name__ == runner.__spec__.name and km.params.Params is km.Params


def test_no_old_path_hides_a_module_of_today():
    paths = [ROOT / "kargar_model" / old.replace(".", "/") for old in MOVED]
    assert [path for path in paths if path.with_suffix(".py").exists() or (path / "__init__.py").exists()] == []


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
