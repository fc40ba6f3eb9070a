"""Seeded random equations: what is solved, read, saved and swept is what plain Python makes of the same text."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

import kargar_model as km
from kargar_model import xp

ATOMS = ["s.x", "s.x", "p.a * s.x", "(s.x + weights[0])", "(shift[0] * s.x)", "(s.x + p.a % 0.1)"]
OF_ONE = [
    "xp.exp(xp.tanh({}))",
    "xp.log2(3 + xp.sin({}))",
    "xp.erf({})",
    "xp.ndtr({})",
    "xp.expit({})",
    "xp.arcsinh({})",
    "xp.cbrt(4 + xp.cos({}))",
    "xp.polyval(weights, xp.tanh({}))",
    "(2 + xp.cos({})) ** p.a",
    "halved_in_place({})",
    "xp.interp(xp.tanh({}), [-2, 2], weights[:2])",
]
OF_TWO = [
    "({} + {}) / 2",
    "{} * xp.tanh({})",
    "xp.logaddexp({}, {})",
    "xp.linalg.norm(xp.array([{}, 3 + xp.sin({})]))",
    "xp.mean(xp.stack([{}, {}]))",
    "xp.cumsum(xp.stack([{}, {}]), axis=0)[-1] / 2",
    "xp.stack([{}, {}, s.x], axis=-1) @ weights",
]
SOURCE = """
def halved_in_place(value):
    value *= 0.5
    return value

def function(s, u, p):
    first, second = {}, {}
    price = u.V
    price += first
    price /= 2
    drift, vol = 0.5 * (0.4 - s.x), 0.3 * xp.sqrt(s.x * (1 - s.x))
    flow = first + 0.05 * xp.tanh(second * price)
    rate = flow + drift * u.V_x + vol**2 / 2 * u.V_x_x - 0.3 * u.V
    return {{"V": rate}}, {{"flow": flow, "price": price, "drift_x": drift, "diffusion_x": [vol]}}
"""


def expression(rng, depth):
    if depth == 0:
        return str(rng.choice(ATOMS))
    forms = OF_ONE if rng.uniform() < 0.5 else OF_TWO
    inner = [expression(rng, depth - 1) for _ in range(1 if forms is OF_ONE else 2)]
    # One that reduces to a plain number is given the states' shape again, so that it can be stacked.
    return f"({rng.choice(forms).format(*inner)} + 0 * s.x)"


class Fresh(SimpleNamespace):
    """Gives a new array at each reading, so that arithmetic in place means what it does for plain numbers."""

    def __getattribute__(self, name):
        return np.array([super().__getattribute__(name)])


def plainly(function, a, x):
    """V and the by-products at x, by calling the function a point at a time and iterating on a dense matrix."""

    def products(x, V):
        rows = [
            function(Fresh(x=i), Fresh(V=v, V_x=0.0, V_x_x=0.0), SimpleNamespace(a=a))[1]
            for i, v in zip(x, V, strict=True)
        ]
        return {name: np.array([row[name].item() for row in rows]) for name in ("flow", "price")}

    nodes = (np.polynomial.chebyshev.chebpts1(36) + 1) / 2
    terms = [Chebyshev.basis(k, [0, 1]) for k in range(len(nodes))]
    drift, variance = 0.5 * (0.4 - nodes), 0.09 * nodes * (1 - nodes)
    matrix = np.column_stack(
        [0.3 * t(nodes) - drift * t.deriv()(nodes) - variance / 2 * t.deriv(2)(nodes) for t in terms]
    )
    V = Chebyshev([0.0], [0, 1])
    for _ in range(14):
        V = Chebyshev(np.linalg.solve(matrix, products(nodes, V(nodes))["flow"]), [0, 1])
    return {"V": V(x)} | products(x, V(x))


def check(seed, folder):
    rng, x = np.random.default_rng(seed), np.array([0.1, 0.45, 0.8])
    names = {"xp": xp, "weights": rng.uniform(-1, 1, 3), "shift": [0.7]}
    exec(SOURCE.format(expression(rng, 2) + " * weights[2]", expression(rng, 2)), names)
    model = km.Model(names["function"], {"x": km.State(0, 1)}, {"V": 0.0}, {"a": 1.0})

    solved = []
    for _ in range(2):
        expected = plainly(names["function"], 1.0, x)
        swept = model.sweep({"a": [1.0]}, at={"x": x[1]})
        for name, values in expected.items():
            assert swept[f"{name}_at"].item() == pytest.approx(values[1], abs=1e-6), name
        solved.append((model.solve(), expected))
        names["weights"] *= 0.8
        names["shift"][0] = 0.2

    for solution, expected in solved:
        solution.save(folder / "a.h5")
        readers = [solution, km.load(folder / "a.h5")]
        if solution._source.posed.form.source is None:
            readers.append(pickle.loads(pickle.dumps(solution)))
        for name, values in expected.items():
            for each in readers:
                assert each.at(x)[name] == pytest.approx(values, abs=1e-6), name
            assert [solution.at(each)[name] for each in x] == pytest.approx(solution.at(x)[name], abs=1e-13)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 16))])
def test_by_machine_code(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_by_xla(seed, tmp_path, by_xla):
    by_xla()
    check(seed, tmp_path)
