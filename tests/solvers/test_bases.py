from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis, Stretch
from solvers.patches.detect import ORIENTATIONS, sketch
from solvers.patches.field import Field
from solvers.patches.layout import Layout, whole_square
from solvers.patches.refine import finer

strengths = st.sampled_from([0.0, 0.5, 2.0, 6.0])


@given(strengths, strengths)
def test_a_stretch_inverts_and_has_the_derivatives_it_claims(start, end):
    stretch, u, step = Stretch(start, end), np.linspace(0.05, 0.95, 7), 1e-5
    assert stretch(np.array([0.0, 1.0])).tolist() == [0, 1]
    assert stretch.inverse(stretch(u)) == pytest.approx(u, abs=1e-12)
    differences = (stretch.jets(u + step) - stretch.jets(u - step))[:2] / (2 * step)
    assert stretch.jets(u)[1:] == pytest.approx(differences, rel=1e-6, abs=1e-8)


def cut_corner(orientation):
    layout = Layout(
        (0, 1), (Axis(22, Stretch(0.5, 1)), Axis(18), Axis(18, Stretch(1)), Axis(22), Axis(18)), 2, orientation, 0.3
    )
    q, t = layout.axes[0].stretch(chebyshev.gauss(22)), chebyshev.gauss(21)
    return layout, layout.fit_shape([0.45 - 0.2 * q], 0.5, 1 - 0.9 * t + 0.3 * t**2)


@pytest.mark.parametrize("orientation", ORIENTATIONS)
def test_patches_tile_the_square_and_carry_derivatives(orientation):
    layout, shape = cut_corner(orientation)
    assert layout.is_proper(shape)
    field = Field.interpolate(layout, shape, lambda x, y: np.exp(x - y / 2)[None])
    x, y = np.random.default_rng(0).uniform(0, 0.99, (2, 400))
    sample = field.at(x, y)
    assert set(sample.label) == {0, 1, 2}
    expected = np.outer([1, 1, -0.5, 1, -0.5, 0.25], np.exp(x - y / 2))
    assert sample.jets[:, 0] == pytest.approx(expected, abs=1e-6)


def test_crossed_curves_are_not_a_proper_layout():
    layout = Layout((0, 1, 2), (Axis(6), Axis(6), Axis(6), Axis(6)))
    q = chebyshev.gauss(6)
    assert layout.is_proper(layout.fit_shape([0.3 + 0 * q, 0.4 + 0.2 * q]))
    assert not layout.is_proper(layout.fit_shape([0.3 + 0 * q, 0.2 + 0.3 * q]))
    assert not layout.is_proper(layout.fit_shape([0.3 + 0 * q, 0.8 + 0.3 * q]))


@pytest.mark.parametrize(("angle", "offset"), list(product(np.linspace(0.2, 6.2, 9), (0.1, 0.4))))
def test_any_straight_boundary_is_recognised(angle, offset):
    def side(x, y):
        return np.cos(angle) * (x - 0.5) + np.sin(angle) * (y - 0.5) - offset

    axis = chebyshev.lobatto(65)
    layout, shape = sketch((side(axis[:, None], axis) > 0).astype(int), axis, axis).build(Axis(12), Axis(8))
    x, y = np.random.default_rng(1).uniform(size=(2, 500))
    labels = Field(layout, np.zeros((1, layout.size)), shape).at(x, y).label
    clear = np.abs(side(x, y)) > 0.04
    assert np.array_equal(labels[clear], side(x, y)[clear] > 0)


def test_an_island_fits_no_layout():
    axis = np.linspace(0, 1, 33)
    assert sketch(((axis[:, None] - 0.5) ** 2 + (axis - 0.5) ** 2 < 0.1).astype(int), axis, axis) is None


def test_refinement_finds_a_thin_layer_and_respects_the_limit():
    def function(x, y):
        return (np.log(x + 1e-3) + y)[None]

    layout, x = whole_square(Axis(16), Axis(8)), np.geomspace(1e-5, 1, 50)
    for _ in range(4):
        field = Field.interpolate(layout, np.zeros(0), function)
        layout = finer(field, 30, 2000)
    assert field.layout.axes[1].stretch.start >= 4
    assert field.at(x, x).jets[0] == pytest.approx(function(x, x), abs=1e-6)
    assert finer(field, 30, field.layout.size) is None
