"""Graded axes and their sparse matrices, against plain evaluation and against products that form no matrix."""

import numpy as np
import pytest

import kargar_model as km
from kargar_model.interface.problem import problem_of
from solvers.adaptive.problem import system_on
from solvers.backends.backend import HOST
from solvers.bases.chebyshev import Axis
from solvers.bases.graded import GradedAxis
from solvers.collocation.linear import factorise
from solvers.patches import grading
from solvers.patches.field import Field
from solvers.patches.layout import Layout, whole_square


def random_axis(random, terms):
    return GradedAxis.of(terms, random.uniform(0.05, 0.95, random.integers(0, 4)))


@pytest.mark.parametrize("seed", range(5))
def test_a_polynomial_keeps_its_jets_on_any_pieces(seed):
    random = np.random.default_rng(seed)
    layout = whole_square(random_axis(random, 6), random_axis(random, 6))
    field = Field.interpolate(layout, np.zeros(0), lambda x, y: (x**3 * y**2)[None])
    finer = grading.split(grading.with_more_terms(layout, 2), {1: np.ones(layout.axes[1].pieces, bool)})
    x, y = random.random((2, 50))
    exact = [x**3 * y**2, 3 * x**2 * y**2, 2 * x**3 * y, 6 * x * y**2, 6 * x**2 * y, 2 * x**3]
    for each in (field, field.resampled(finer)):
        assert each.at(x, y).jets[:, 0] == pytest.approx(np.array(exact), abs=1e-6)


def test_pieces_grade_themselves_toward_a_square_root():
    layout = whole_square(GradedAxis.of(10), Axis(1))
    field = grading.graded_to(lambda x, y: np.sqrt(x)[None], layout, np.zeros(0), 1e-5, 700)
    x = np.geomspace(1e-9, 1, 200)
    assert field.values_at(x, 0.5 + 0 * x)[0] == pytest.approx(np.sqrt(x), rel=1e-5)


def coupled(s, u, p):
    kinked = km.xp.where(s.binds("low", s.x - 0.4), 0.4, s.x)
    bend = s.x * (1 - s.x) * u.f_x_x
    return {"f": kinked + u.g**2 - u.f + (0.5 - s.x) * u.f_x + bend, "g": 0.1 * u.f - u.g + (0.3 - s.x) * u.g_x + bend}


def crossed(s, u, p):
    across, up = s.x * (1 - s.x), s.y * (1 - s.y)
    bends = across * u.f_x_x + across * up * u.f_x_y + up * u.f_y_y
    return {"f": 1 - u.f**3 + (0.5 - s.x) * u.f_x + (0.5 - s.y) * u.f_y + bends}


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_factors_invert_the_jacobian(seed):
    random = np.random.default_rng(seed)
    if seed % 2:
        model = km.Model(coupled, {"x": km.State(0, 1)}, {"f": 1.0, "g": 0.1})
        layout, shape = Layout((1, 0), (Axis(1), random_axis(random, 6), random_axis(random, 6))), np.array([0.45])
    else:
        model = km.Model(crossed, {"x": km.State(0, 1), "y": km.State(0, 1)}, {"f": 1.0})
        layout, shape = whole_square(random_axis(random, 4), random_axis(random, 4)), np.zeros(0)
    posed = problem_of(model).posed
    field = Field.interpolate(layout, shape, lambda x, y: np.array([1 + x * y, np.sin(x)])[: posed.fields])
    system = system_on(layout, posed)
    jacobian, change = system.jacobian(system.evaluate(field.vector)), random.standard_normal((2, len(field.vector)))
    assert factorise(jacobian).solve(HOST, jacobian.times(change)) == pytest.approx(change, abs=1e-5)
