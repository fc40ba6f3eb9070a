"""Machine code against NumPy and XLA."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy import special as jax_special
from scipy import special

import kargar_model as km
from kargar_model.models.own.arrays import using
from solvers.backends import cache
from solvers.backends.native import machine, pointwise, recording
from solvers.backends.native.pointwise import Pointwise
from solvers.backends.runtime import own_jax_settings
from solvers.equations import compiled

pytestmark = pytest.mark.skipif(not machine.is_available(), reason="XLA runs everything on this platform.")


def sampler(xp, functions, p, a, whole, flag):
    x, y = a[0], a[1]
    return [
        xp.exp(x) * xp.log(abs(y)) - xp.expm1(x) / xp.log1p(y * y) + xp.sqrt(x) ** p[0] + functions.erf(y),
        xp.sin(x) + xp.cos(y) * xp.tanh(x) - xp.arctan(y) + x**3 - y**-2 + functions.expit(x),
        xp.maximum(x, y) + 2 * xp.minimum(y, p[1]) + xp.clip(x, -1, 1) * xp.sign(y),
        xp.floor(x) + xp.ceil(y),
        xp.where(flag & ~(x >= y) | (x == 0), x, -y),
        (x > 0) ^ flag,
        xp.isfinite(x) == xp.isnan(y),
        whole % 3 + 10 * (whole // 3) + (x < y).astype(int),
        xp.einsum("ij,jn->in", np.array([[1.0, 2], [3, -1], [0.5, 4]]), a)[::2],
        xp.max(xp.concatenate([a, xp.stack([x * y])]), axis=0) + xp.sum(a * a, axis=0),
    ]


SAMPLER = Pointwise(lambda *arguments: sampler(jnp, jax_special, *arguments))


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 4, 7, 64, 4200]))
def test_every_operation_agrees_with_numpy(seed, count):
    rng = np.random.default_rng(seed)
    a = 2 * rng.normal(size=(2, count))
    odd = rng.uniform(size=a.shape) < 0.1
    a[odd] = rng.choice([0, np.inf, -np.inf, np.nan], odd.sum())
    arguments = rng.uniform(0.5, 2, 2), a, rng.integers(-9, 9, count), rng.uniform(size=count) < 0.5
    with np.errstate(all="ignore"):
        expected = sampler(np, special, *arguments)
    for ours, theirs in zip(SAMPLER(*arguments), expected, strict=True):
        assert ours.dtype == theirs.dtype and ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-13)
    assert [type(each).__name__ for each in SAMPLER._compiled.values()] == ["_Compiled"]


ONE = "exp exp2 expm1 log log1p log2 log10 sqrt cbrt round sin cos tan arcsin arccos arctan sinh cosh tanh"
FUNCTIONS = {
    name: lambda xp, a, b, name=name: getattr(xp, name)(a)
    for name in [*ONE.split(), "arcsinh", "arctanh", "erf", "erfc", "expit", "ndtr"]
}
FUNCTIONS |= {
    name: lambda xp, a, b, name=name: getattr(xp, name)(a, b)
    for name in ("mod", "fmod", "power", "hypot", "arctan2", "logaddexp", "maximum")
}
FUNCTIONS |= {
    "arccosh": lambda xp, a, b: xp.arccosh(1 + a),
    "a tenth": lambda xp, a, b: xp.round(10 * a) % 0.1,
    "polyval": lambda xp, a, b: xp.polyval(np.array([2.0, -1, 3]), a),
    "a condition": lambda xp, a, b: (a > b) * a,
    "flip and sum": lambda xp, a, b: xp.cumsum(xp.stack([a, b, a * b])[::-1], axis=0)[1],
    "product": lambda xp, a, b: xp.prod(xp.stack([a, b]), axis=0),
}


@pytest.mark.slow
def test_the_usual_functions_and_their_slopes_stay_in_machine_code_and_all_routes_agree():
    def every_function(a, b):
        with using(jnp):
            return [function(km.xp, a, b) for function in FUNCTIONS.values()]

    tape = recording.record(recording.trace(every_function, [(1,), (1,)]))
    assert tape.is_data

    def with_slopes(function, _, a, b):
        values, slopes = jax.jvp(function, (a, b), (jnp.ones_like(a), 0.5 * jnp.ones_like(b)))
        return [*values, *slopes]

    a, b = np.random.default_rng(0).uniform(0.05, 0.95, (2, 40))
    b[0], a[1], b[1] = a[0], 0.9, 0.1
    native = Pointwise(partial(with_slopes, tape))
    with own_jax_settings():
        expected = jax.jit(partial(with_slopes, every_function))(None, a, b)
        by_xla = jax.jit(partial(with_slopes, tape))(None, a, b)
    by_numpy = [function(km.xp, a, b) for function in FUNCTIONS.values()]
    for found in (native(np.zeros(0), a, b), by_xla, tape(a, b), by_numpy):
        for name, ours, theirs in zip([*FUNCTIONS, *FUNCTIONS], found, expected, strict=False):
            np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14, err_msg=name)
    assert [type(each).__name__ for each in native._compiled.values()] == ["_Compiled"]


def test_what_cannot_be_translated_is_left_to_xla():
    x = np.linspace(0.5, 9, 300)
    (result,) = Pointwise(lambda p, x: [p[0] * jax_special.gammaln(x)])(np.array([2.0]), x)
    assert result == pytest.approx(2 * special.gammaln(x), abs=1e-12)


@pytest.mark.slow
def test_a_whole_solve_by_xla_agrees(baseline, monkeypatch):
    monkeypatch.setattr(machine, "is_available", lambda: False)
    monkeypatch.setattr(compiled, "_BY_KIND", {})
    solution = km.solve(km.Params())
    assert solution.at(0.25, 0.6) == pytest.approx(baseline.at(0.25, 0.6), rel=1e-9)
    assert solution.error_estimate == pytest.approx(baseline.error_estimate, rel=1e-3)


def test_stored_code_is_not_traced_again_and_damage_is_repaired(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))

    def was_traced(identity="triple"):
        traced = []
        (result,) = Pointwise(lambda p, x: traced.append(1) or [p[0] * x], identity)(np.array([3.0]), np.array([0.1]))
        assert result.tolist() == [3 * 0.1]
        return bool(traced)

    assert [was_traced(), was_traced()] == [True, False]
    (entry,) = cache.cache_folder().iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert [was_traced(), was_traced(), was_traced("edited")] == [True, False, True]


def test_functions_without_an_identity_are_told_apart():
    one, x = np.ones(1), np.ones(pointwise.CHUNK)
    assert [Pointwise(lambda p, x, k=k: [k * x])(one, x)[0][0] for k in (2.0, 3.0)] == [2, 3]


def test_a_later_solve_imports_neither_jax_nor_pandas(tmp_path):
    script = """
import sys
from kargar_model.cli import solve_main
sys.argv = ["solve", "--params", "baseline", "--force", "--set", "gamma_A=" + sys.argv[1]]
try:
    solve_main()
finally:
    print([name for name in ("jax", "pandas", "xarray", "matplotlib") if name in sys.modules])
"""
    for gamma in ("2.4", "2.6"):
        result = subprocess.run([sys.executable, "-c", script, gamma], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0 and result.stdout.splitlines()[-1] == "[]"
