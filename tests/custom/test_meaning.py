"""A function means what NumPy makes of it at one point, or is refused."""

import jax
import numpy as np
import pytest

import kargar_model as km
from kargar_model import xp

W, C = np.array([0.25, 0.75]), np.array([[2.0, 1], [1, 3]])
FOR_ONE_POINT = {
    "weighted": lambda x: xp.sum(W * xp.array([x, x**2])),
    "quadrature": lambda x: xp.sum(W * xp.array([xp.exp(x * z) for z in (-1, 1)])),
    "portfolio": lambda x: xp.sum(xp.linalg.solve(C, xp.array([x, 2 * x])) * W),
    "distance": lambda x: xp.linalg.norm(xp.array([x, 2 * x]) + W),
    "quadratic": lambda x: xp.array([x, 1.0]) @ C @ xp.array([x, 1.0]),
    "average": lambda x: xp.average(xp.array([x, 0.0]), weights=W),
}
FOR_ARRAYS = {
    "rows": lambda x: (x[:, None] ** np.arange(1, 3)) @ W,
    "columns": lambda x: (W[:, None] * xp.stack([x, x**2])).sum(axis=0),
}


def solved_with(functions):
    def value(s, u, p):
        return {"V": s.x - u.V}, {name: function(s.x) for name, function in functions.items()}

    return km.Model(value, {"x": km.State(0, 1)}, {"V": 0.0}).solve()


def test_arrays_made_of_a_state_broadcast_as_they_do_for_a_number():
    found = solved_with(FOR_ONE_POINT).at([0.3, 0.6])
    for name, function in FOR_ONE_POINT.items():
        assert found[name] == pytest.approx([function(0.3), function(0.6)]), name


def test_a_function_that_is_written_for_arrays_of_points_works_too():
    x = np.array([0.3, 0.6])
    found = solved_with(FOR_ARRAYS).at(x)
    for name, function in FOR_ARRAYS.items():
        assert found[name] == pytest.approx(function(x)), name


def test_jaxs_loops_and_gradients_take_a_state():
    loop = {"sum": lambda x: jax.lax.fori_loop(0, 3, lambda k, total: total + k * x, 0.0)}
    found = solved_with(loop | {"slope": jax.grad(lambda x: x**3)}).at(0.5)
    assert (found["sum"], found["slope"]) == pytest.approx((1.5, 0.75))


def with_a_buffer(x):
    weights, total = np.ones(2) / 2, 0
    for _ in range(3):
        total = total + xp.sum(weights * x)
        weights *= 0.5
    return total


def through_a_helper(x):
    def add(total):
        total += x

    total = np.zeros(2)
    add(total)
    return total[0]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (with_a_buffer, "changed in place"),
        (through_a_helper, "changed in place"),
        (lambda x: xp.array([x, 2 * x])[2], r"line \d+: index 2 is out of bounds"),
        (lambda x: x[1], r"line \d+: index 1 is out of bounds"),
        (lambda x: xp.sum(W[:, None] * xp.array([x, x**2])), "one thing for one point and another for an array"),
        (lambda x: x[:, None] @ np.ones(1) + xp.sum(W * xp.array([x, x**2])), "Write it for one point"),
    ],
)
def test_a_function_with_two_meanings_is_refused_every_time(function, words):
    for _ in range(2):
        with pytest.raises(km.InputError, match=words):
            solved_with({"q": function})


def by_bisection(x, a):
    low, high = 0.0, 4.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = xp.where(middle < a * x, middle, low), xp.where(middle < a * x, high, middle)
    return low


def test_a_derivative_that_a_bisection_hides_gets_a_warning(simple):
    solution = simple(lambda s, u, p: by_bisection(s.x, p.a), a=1.0).solve()
    assert solution.at(0.4)["V"] == pytest.approx(8)
    assert km.sensitivities(solution, "r").at(0.4)["V"] == pytest.approx([-160])
    with pytest.warns(km.AccuracyWarning, match="derivatives in a are not to be trusted"):
        assert "bisection" in km.sensitivities(solution).warnings[-1]


def test_a_rule_for_reverse_mode_alone_is_named(simple):
    same = jax.custom_vjp(lambda a: a)
    same.defvjp(lambda a: (a, None), lambda _, change: (change,))
    with pytest.raises(km.InputError, match="jax.custom_jvp"):
        simple(lambda s, u, p: s.x + 0.01 * same(u.V)).solve()
    with pytest.raises(km.InputError, match="jax.custom_jvp"):
        km.sensitivities(simple(lambda s, u, p: same(p.a) * s.x, a=1.0).solve())
