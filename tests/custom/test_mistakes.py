import math

import numpy as np
import pytest

import kargar_model as km
from kargar_model import xp

UNIT = {"x": km.State(0, 1)}


def plain(s, u, p):
    return s.x - p.r * u.f + (0.5 - s.x) * u.f_x + 0.1 * s.x * (1 - s.x) * u.f_x_x


def solve(function, states=UNIT, **options):
    return km.Model(function, states, {"f": 0.0}, {"r": 0.1}).solve(**options)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda s, u, p: {"f": u.f_xx}, r"test_mistakes.py, line \d+: there is no unknown or derivative 'f_xx'.*f_x"),
        (lambda s, u, p: {"f": p.rr}, r"line \d+: there is no parameter 'rr'"),
        (lambda s, u, p: {"g": plain(s, u, p)}, "'g', which is not an unknown"),
        (lambda s, u, p: plain(s, u, p), "must return a dictionary"),
        (lambda s, u, p: {"f": -plain(s, u, p)}, "Reverse its sign"),
        (lambda s, u, p: {"f": plain(s, u, p) + xp.log(s.x - 0.5)}, "residual of f is nan at the guess, where x = "),
        (lambda s, u, p: {"f": plain(s, u, p) + u.f_x_x}, "diffusion does not vanish at the low end of x"),
        (lambda s, u, p: {"f": plain(s, u, p) + u.f_x}, "drift points outward at the high end of x"),
        (lambda s, u, p: {"f": plain(s, u, p) + np.exp(s.x)}, r"line \d+: NumPy's.*xp"),
        (lambda s, u, p: {"f": plain(s, u, p) + math.exp(p.r)}, r"line \d+: `float`"),
        (lambda s, u, p: {"f": plain(s, u, p) + (1 if p.r > 0 else 0)}, r"line \d+: `if`"),
        (lambda s, u, p: {"f": plain(s, u, p) + max(s.x, 0.5)}, r"line \d+: `if`"),
        (lambda s, u, p: ({"f": plain(s, u, p)}, {"drift_x": 0.0}), "lack diffusion_x"),
        (lambda s, u, p: ({"f": plain(s, u, p)}, {"f": 0.0}), "used twice"),
        (lambda s, u, p: ({"f": plain(s, u, p)}, {"note": "text"}), "one real number"),
    ],
)
def test_a_mistake_in_the_function_is_named(function, words):
    with pytest.raises(km.InputError, match=words):
        solve(function)


@pytest.mark.parametrize(
    ("states", "options", "words"),
    [
        ({"x": km.State(1, 0)}, {}, "the lower first"),
        ({"x": km.State(0, np.inf)}, {}, "a Cut stands for infinity"),
        ({"x": km.State(0, 1, log=True)}, {}, "must be positive"),
        ({"x": (0, 1)}, {}, "km.State"),
        (UNIT, {"parameters": {"R": 1}}, "no parameter 'R'"),
        (UNIT, {"parameters": {"r": float("nan")}}, "r = nan"),
        (UNIT, {"tolerance": 0}, "tolerance"),
        (UNIT, {"start": 3}, "start must be a solution"),
    ],
)
def test_other_bad_input_is_named(states, options, words):
    with pytest.raises(km.InputError, match=words):
        solve(lambda s, u, p: {"f": plain(s, u, p)}, states, **options)


def test_states_are_checked(answer):
    solution = answer("disasters")
    for states, words in (({"lam": -1}, "runs from 0 to 1"), ({"lamb": 0.1}, "lam"), ({}, "each state")):
        with pytest.raises(km.InputError, match=words):
            solution.at(**states)
    with pytest.warns(km.AccuracyWarning, match="nearer a cut"):
        solution.at(lam=0.99)


def test_a_changed_global_is_not_solved_with_the_old_compiled_code():
    outside = {"bonus": 0.0}
    model = km.Model(lambda s, u, p: {"f": plain(s, u, p) + outside["bonus"]}, UNIT, {"f": 0.0}, {"r": 0.1})
    assert model.solve().at(0.5)["f"] == pytest.approx(5)
    outside["bonus"] = 0.1
    assert model.solve().at(0.5)["f"] == pytest.approx(6)
