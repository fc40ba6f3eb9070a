"""Cut layouts, on geometry alone and on an island with a closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from solvers.adaptive.cutting import FIRST_BOXES
from solvers.adaptive.long_run import long_run
from solvers.adaptive.methods import solve
from solvers.adaptive.outcome import Settings
from solvers.adaptive.problem import Problem
from solvers.backends.backend import quiet_numerics
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas, Strip
from solvers.cutcell.blocks import BlockFactors
from solvers.cutcell.curves import curves_of
from solvers.cutcell.derivatives import derivatives_of_moments, linearise
from solvers.cutcell.field import CutField
from solvers.cutcell.layers import with_layers
from solvers.cutcell.operator import Joints, interior_blocks, scalar_blocks
from solvers.cutcell.pieces import cut, halved
from solvers.cutcell.space import Space
from solvers.cutcell.tracing import trace
from tests.solvers.alleles import Alleles

PLAIN = Stretch(), Stretch()


def drifting_left(u, v):
    return np.array([0, -1, 0.1, 1e-3, 0, 0])[None, :, None] * np.ones_like(u)


def random_layout(rng, degree):
    """Two strips, with two wavy curves that stop where the third begins, in randomly halved boxes."""
    split, strips = rng.uniform(0.2, 0.8), []
    for labels, bottom, top in (((0, 1, 2), 0, split), ((0, 2), split, 1)):
        v = np.linspace(bottom, top, 400)
        centres = np.linspace(0, 1, len(labels) + 1)[1:-1, None]
        strips.append(Strip(labels, v, centres + 0.1 * np.sin(rng.uniform(0, 4, centres.shape) * v + rng.normal())))
    atlas, boxes = Atlas(tuple(strips)), FIRST_BOXES
    for _ in range(2):
        boxes = halved(boxes, *(rng.uniform(size=(2, len(boxes))) < 0.4))
    if rng.uniform() < 0.5:
        atlas = with_layers(atlas, drifting_left, 1e-6)
    return cut(boxes, atlas, PLAIN, degree)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_pieces_tile_the_square_and_their_faces_close(seed):
    space = Space(random_layout(np.random.default_rng(seed), 3), points=10)
    assert space.areas.sum() == pytest.approx(1, abs=1e-6)
    points = np.repeat(space.pieces, 100), space.u.ravel(), space.v.ravel()
    assert np.array_equal(space.layout.pieces_at(*points[1:]), points[0])

    # The divergence theorem, for a vector field with no flux through the square's edges.
    faces, outward = space.faces, np.zeros(len(space.areas))
    flux = (faces.normal[0] * faces.u * (1 - faces.u) + 3 * faces.normal[1] * faces.v * (1 - faces.v)).sum(axis=1)
    np.add.at(outward, faces.pieces, flux[:, None] * [1, -1])
    inside = space.sum_by_piece((space.weights * (4 - 2 * space.u - 6 * space.v)).sum(axis=1))
    assert outward == pytest.approx(inside, abs=2e-4)


@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_jets_are_the_slopes_of_the_values_and_the_matrix_is_the_operator(seed):
    rng = np.random.default_rng(seed)
    space = Space(random_layout(rng, 4))
    coordinates = rng.normal(size=(len(space.areas), 15, 1)) * ~space.is_unused[..., None]
    field, pieces = space.field(coordinates), np.repeat(space.pieces, space.u.shape[1])
    u, v = space.u.ravel(), space.v.ravel()
    jets = field.stretched_jets(pieces, u, v)[:, 0]
    assert np.abs(space.jets(coordinates)[0] - jets).max() < 1e-6 * np.abs(jets).max()
    for step, entries in (((1e-8, 0), [1, 3, 4]), ((0, 1e-8), [2, 4, 5])):
        up, down = (field.stretched_jets(pieces, u + sign * step[0], v + sign * step[1])[:3, 0] for sign in (1, -1))
        assert np.abs((up - down) / 2e-8 - jets[entries]).max() < 1e-4 * np.abs(jets[entries]).max()

    def weights(u, v):
        return np.array([-np.ones_like(u), 0.5 - u, 0.5 - v, 0.01 * u**2, 0.01 * u * v, 0.01 * v**2])

    joints = Joints(space, weights(space.faces.u.ravel(), space.faces.v.ravel())[None, None])
    image = space.project((weights(u, v) * jets).sum(axis=0)[None]) + joints.times(coordinates)
    factors = BlockFactors(scalar_blocks(space, interior_blocks(space, weights(u, v)[None])[:, :, 0], joints, [0]))
    assert factors.solve(image) == pytest.approx(coordinates, abs=1e-5)
    other = rng.normal(size=image.shape)
    assert (factors.solve_transposed(other) * image).sum() == pytest.approx((other * coordinates).sum(), abs=1e-4)


class Island(Alleles):
    """The field is positive within a circle, whose radius is the parameter `level`."""

    __slots__ = ()

    def height(self, xp, x, y):
        return self.level**2 - (x - 0.45) ** 2 - (y - 0.6) ** 2, 0.9 - 2 * x, 1.2 - 2 * y, -2, 0, -2

    def chance(self):
        nodes, weights = np.polynomial.legendre.leggauss(20)
        radii, angles = self.level * (nodes[:, None] + 1) / 2, np.linspace(0, 2 * np.pi, 40, endpoint=False)
        x, y = 0.45 + radii * np.cos(angles), 0.6 + radii * np.sin(angles)
        density = stats.beta.pdf(x, self.up, self.down) * stats.beta.pdf(y, 4, 2)
        return np.pi * self.level * weights @ (radii * density).mean(axis=1)


ISLAND = Island(level=0.25)


@pytest.fixture(scope="module")
def outcome():
    with quiet_numerics():
        return solve(Problem(ISLAND), Settings(tolerance=1e-6))


def test_an_island_is_fitted_with_an_honest_estimate(outcome):
    x, y = np.random.default_rng(0).uniform(size=(2, 20_000))
    (u, v), jets = ISLAND.exact(np, x, y, ISLAND.height(np, x, y)[0] > 0), outcome.field.at(x, y).jets
    error = max(
        abs(ours - truth).max() / abs(truth).max()
        for ours, truth in zip(jets[[0, 0, 1], [0, 1, 0]], (u[0], v[0], u[1]), strict=True)
    )
    assert isinstance(outcome.field, CutField) and error <= 3 * outcome.estimate and outcome.estimate <= 1e-6


def test_its_shore_is_one_closed_curve(outcome):
    (curve,) = curves_of(trace(ISLAND, outcome.field, PLAIN, 1e-6), PLAIN, lambda *_: True, 100)
    assert np.hypot(curve.x - 0.45, curve.y - 0.6) == pytest.approx(0.25, abs=1e-5)
    assert np.hypot(np.diff(curve.x), np.diff(curve.y)).sum() == pytest.approx(np.pi / 2, rel=0.01)


def test_the_chance_of_being_on_it_and_its_derivatives_are_the_beta_distributions(outcome):
    directions = np.eye(4)[:2]
    with quiet_numerics():
        result = long_run(ISLAND, outcome.field, 1e-5)
        ours = derivatives_of_moments(linearise(ISLAND, outcome.field, directions), result.moments)
    assert result.moments.mean[:2] == pytest.approx([2 / 5, 2 / 3], abs=1e-7)
    assert result.moments.mean[-1] == pytest.approx(ISLAND.chance(), abs=3 * result.probability_error)
    assert result.probability_error <= 1e-4

    def chance(step):
        return ISLAND.with_parameters(ISLAND.parameters + step).chance()

    assert ours[0, 0] == pytest.approx([0, 3 / 25], abs=1e-7)
    assert ours[-1, 0] == pytest.approx(
        [(chance(1e-4 * each) - chance(-1e-4 * each)) / 2e-4 for each in directions], abs=1e-3
    )


@pytest.mark.parametrize(("height", "count"), [(1e-5, 0), (1e-3, 1)])
def test_an_island_too_flat_to_be_real_is_no_curve(height, count):
    below, above = (Strip((0,), np.array(v), np.zeros((0, 2))) for v in ([0, 0.4], [0.4 + height, 1]))
    island = Strip((0, 1, 0), np.array([0.4, 0.4 + height]), np.array([[0.3, 0.3], [0.301, 0.301]]))
    assert len(curves_of(Atlas((below, island, above)), PLAIN, lambda *_: True, 100)) == count
