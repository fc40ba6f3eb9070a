"""Stored code is keyed by all the source that it is made from, and by little else."""

import ast
import os
import pkgutil
import shutil
import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import grimp
import jax
import numpy as np
import pytest
from numba.extending import is_jitted

import kargar_model as km
from kargar_model import stepping
from kargar_model.models.kargar import economy
from kargar_model.models.own import posed
from kargar_model.related.banks import dynamics
from kargar_model.related.liquidity import cache as households
from kargar_model.solving.solver import find_outcome
from kargar_model.stepping import compiled as kernels
from solvers.backends.backend import quiet_numerics
from solvers.backends.native import pointwise
from solvers.backends.runtime import own_jax_settings
from solvers.backends.sources import BATCH, POINTWISE, files_of
from solvers.batches.anchor import Candidate
from solvers.batches.program import finish_batch, guide_of
from solvers.equations import compiled

ROOT = Path(__file__).parents[2]
LIQUIDITY = "kargar_model.related.liquidity"
KEYS = {
    "pointwise": POINTWISE,
    "economy": (*POINTWISE, *economy.SOURCES),
    "batch": (*BATCH, *economy.SOURCES),
    "banks": (*POINTWISE, *dynamics.SOURCES),
    "own": (*POINTWISE, *posed.SOURCES),
    "numba": kernels.SOURCES,
    "households": [f"{LIQUIDITY}.{name.removesuffix('.py')}" for name in households.SOURCES],
}
NEVER_COMPILED = {
    "kargar_model._version",
    "kargar_model.errors",
    "solvers.backends.cache",
    "solvers.equations.failure",
    "solvers.fields",
    "solvers.backends.sources",
    "solvers.backends.waiting",
    "solvers.bases.chain",
    "solvers.bases.graded",
    "solvers.collocation.arnoldi",
    "solvers.collocation.relaxation",
    "solvers.collocation.sparse",
    "solvers.patches.grading",
    "solvers.patches.joints",
}
"""They find, keep and wait for compiled code, and report failures; or serve graded layouts, on the host."""
ONLY_ON_THE_HOST = {
    "economy": {"kargar_model.parameters.params", "solvers.estimates.accuracy"},
    "batch": {
        "kargar_model.parameters.params",
        "solvers.batches.anchor",
        "solvers.cutcell",
        "solvers.adaptive.cutting",
        "solvers.patches.refine",
    },
    "own": {
        "kargar_model.models.own.arrays",
        "kargar_model.models.own.chains",
        "kargar_model.models.own.meaning",
        "kargar_model.parameters",
    },
    "numba": {"solvers.backends.backend"},
    "households": {
        "solvers.backends.backend",
        "kargar_model.parameters.values",
        f"{LIQUIDITY}.markets",
        f"{LIQUIDITY}.parameters",
    },
}
"""Imported by a key's modules for annotations, or for values that reach the stored code as arguments or in its key."""


@pytest.fixture(scope="module")
def imports():
    return grimp.build_graph("kargar_model", "solvers", exclude_type_checking_imports=True, cache_dir=None)


@pytest.mark.parametrize("key", KEYS)
def test_all_that_a_keys_modules_import_is_in_the_key(imports, key):
    """This finds the constants that are compiled in. Add a new import to the key, unless none of it is compiled."""
    modules = [name.removesuffix(".__init__") for name in files_of(*KEYS[key])]
    allowed = files_of(*KEYS[key], *NEVER_COMPILED, *ONLY_ON_THE_HOST.get(key, ()))
    pairs = [(name, imported) for name in modules for imported in imports.find_modules_directly_imported_by(name)]
    assert [pair for pair in pairs if pair[1] not in allowed and f"{pair[1]}.__init__" not in allowed] == []


def watching(function, ran):
    """`function`, which also adds to `ran` the file of each function of ours that runs under it."""
    folders = str(ROOT / "kargar_model"), str(ROOT / "solvers")

    def note(frame, *_):
        if frame.f_code.co_filename.startswith(folders) and frame.f_code.co_name != "<module>":
            ran.add(frame.f_code.co_filename)

    def watched(*arguments):
        before = sys.gettrace()
        sys.settrace(note)
        try:
            return function(*arguments)
        finally:
            sys.settrace(before)

    return watched


def assert_in_key(ran, key, among_them):
    assert any(file.endswith(among_them) for file in ran)
    # `_aliases` watches every import, for old paths.
    assert ran - set(files_of(*KEYS[key], "solvers._aliases").values()) == set()


@pytest.fixture
def traced(monkeypatch, tmp_path):
    """The files that run while pointwise functions are traced afresh."""
    ran = set()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "_BY_KIND", {})
    monkeypatch.setattr(pointwise, "_trace", watching(pointwise._trace, ran))
    return ran


@pytest.mark.slow
def test_all_that_runs_while_the_economy_is_traced_is_in_its_key(traced):
    km.sensitivities(km.solve(km.Params()), ["alpha_A"]).at(0.3, 0.5)
    assert_in_key(traced, "economy", "portfolio.py")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["intermediaries", "default"])
def test_all_that_runs_while_a_users_model_is_compiled_is_in_its_key(traced, name):
    """The user's own function is in the key by its trace, and must not run here."""
    km.sensitivities(import_module(f"kargar_model.custom.gallery.{name}").model.solve(), ["sigma"]).at(0.5)
    assert_in_key(traced, "own", "posed.py")


def test_all_that_runs_while_the_banks_are_traced_is_in_their_key(traced):
    dynamics._differentiated.cache_clear()
    import_module("kargar_model.related").bank_cycles()
    assert_in_key(traced, "banks", "equations.py")


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"alpha_A": 15}, {"method": "global", "order": 10, "alpha_A": 0, "alpha_B": 0}])
def test_all_that_runs_while_a_batch_is_traced_is_in_its_key(changes):
    params, ran = km.Params(**changes), set()
    with quiet_numerics():
        candidate = Candidate(economy.economy_of(params), find_outcome(params), params)
        anchor = candidate.anchor(candidate.rungs_needed())
        guide = guide_of(anchor, params.tolerance)
    with own_jax_settings():
        watching(jax.eval_shape, ran)(partial(finish_batch, anchor.model), guide, np.ones((2, 17)))
    assert_in_key(ran, "batch", "steady.py")


def test_every_numba_kernel_is_in_its_key():
    homes = set()
    for each in pkgutil.iter_modules(stepping.__path__, f"{stepping.__name__}."):
        values = vars(import_module(each.name)).values()
        homes |= {value.__module__ for value in values if is_jitted(value) or isinstance(value, kernels._Kernel)}
    assert homes == set(kernels.SOURCES) - {kernels.__name__}


def test_an_edit_changes_the_keys_of_what_is_made_from_it_and_no_other(tmp_path):
    for package in ("kargar_model", "solvers"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))

    def digests(first="pass"):
        code = f"from solvers.backends.sources import digest_of; {first}; "
        code += f"print([digest_of(*k) for k in {list(KEYS.values())}])"
        return ast.literal_eval(subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, text=True))

    before = digests()
    for file, changed in {
        "kargar_model/cli/runs.py": set(),
        "kargar_model/stepping/runner.py": set(),
        "solvers/cutcell/space.py": set(),
        "solvers/collocation/anderson.py": {"batch"},
        "solvers/backends/native/graph.py": {"pointwise", "economy", "batch", "banks", "own"},
        "kargar_model/models/kargar/portfolio.py": {"economy", "batch"},
        "kargar_model/related/banks/equations.py": {"banks"},
        "kargar_model/stepping/normals.py": {"numba"},
        "kargar_model/related/liquidity/earnings.py": {"households"},
    }.items():
        with open(tmp_path / file, "a") as source:
            source.write("# An edit.\n")
        after = digests()
        assert {key for key, old, new in zip(KEYS, before, after, strict=True) if old != new} == changed, file
        before = after
    # A process that was running during an edit may hold the old code, and so must not write under the new key.
    during = digests(
        "import time; time.sleep(0.05); open('solvers/collocation/anderson.py', 'a').write('#'); time.sleep(0.05)"
    )
    assert [key for key, its, later in zip(KEYS, during, digests(), strict=True) if its != later] == ["batch"]


@pytest.mark.slow
def test_a_solve_compiles_nothing_after_an_edit_elsewhere_and_follows_an_edit_to_the_equations(tmp_path):
    for package in ("kargar_model", "solvers"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    code = """
import sys, kargar_model as km
solution = km.solve(km.Params(gamma_A=5, gamma_B=5, gamma_C=5))
print(("jax" in sys.modules, float(solution.at(0.3, 0.5)["dividend_yield"])))
"""

    def solve():
        variables = os.environ | {"PYTHONPATH": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
        output = subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, env=variables, text=True)
        return ast.literal_eval(output)

    # One type's dividend yield is rho + kappa + (1/psi - 1)(mu_D - gamma sigma_D²/2).
    assert solve() == (True, pytest.approx(0.0100875))
    with open(tmp_path / "kargar_model" / "cli" / "runs.py", "a") as source:
        source.write("# An edit.\n")
    assert solve() == (False, pytest.approx(0.0100875))
    with open(tmp_path / "kargar_model" / "models" / "kargar" / "primitives.py", "a") as source:
        source.write("Primitives.rho = property(lambda self: self[6] + 0.001)\n")
    assert solve() == (True, pytest.approx(0.0110875))
