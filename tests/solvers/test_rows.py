"""Rows against the same NumPy code run on each row by itself."""

from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.backends.backend import backend_of, namespace
from solvers.backends.rows.array import Rows
from solvers.bases import chebyshev

PICK = np.array([2, 0])
PLAIN = np.arange(12.0).reshape(3, 4) / 7
CASES = {
    "broadcasting": lambda xp, a, v, s: s * a - v / (2 + PLAIN) + PLAIN[None, :, :1] * s**2,
    "comparing": lambda xp, a, v, s: xp.where((a > s) & ~(v <= 0) | (PLAIN == 0), a, v).clip(-s * s, None),
    "reducing": lambda xp, a, v, s: a.max() + a.sum(0) - abs(a).min(axis=-1).mean() + (a > 0).any(axis=1).argmin(0),
    "indexing": lambda xp, a, v, s: a[PICK][..., ::-1] + a[-1, None] + a[1, PICK][:, None] + sum(row[0] for row in a),
    "shaping": lambda xp, a, v, s: a.T.reshape(2, -1).swapaxes(0, -1).ravel()[: len(v)] + xp.sort(v),
    "products": lambda xp, a, v, s: (a @ v) @ PLAIN + PLAIN.T @ (a @ PLAIN[0]) + v @ (a.T @ a) + v @ v + PLAIN[0] @ v,
    "stacked products": lambda xp, a, v, s: np.array([PLAIN, -PLAIN]) @ a.T @ (a[None] @ np.ones((2, 4, 1))),
    "joining": lambda xp, a, v, s: xp.concatenate([xp.array([v, PLAIN[0]]), a, xp.stack([v, v], axis=-1).T]),
    "nesting": lambda xp, a, v, s: xp.array([[s, 1.0], [2.0, v[0]]]) + xp.array(xp.broadcast_arrays(0.0, v[:2])),
    "summing": lambda xp, a, v, s: xp.einsum("...j,ij,j->...i", a, PLAIN, v),
    "putting": lambda xp, a, v, s: backend_of(a).put(backend_of(a).put(PLAIN.copy(), PICK, v), (1, slice(2)), s),
    "polynomials": lambda xp, a, v, s: chebyshev.basis(v, 6),
}


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 3, 4]))
def test_rows_give_what_each_row_would(name, seed, count):
    """The counts of rows equal the arrays' other sizes, where a misplaced axis would raise no error."""
    rng = np.random.default_rng(seed)
    arrays = [rng.normal(size=(count, *shape)) for shape in ((3, 4), (4,), ())]
    rows = [Rows(each.copy()) for each in arrays]
    expected = [CASES[name](np, *row) for row in zip(*arrays, strict=True)]
    np.testing.assert_allclose(CASES[name](namespace(*rows), *rows).values, expected, rtol=1e-11, atol=1e-12)


def test_a_row_that_has_finished_keeps_its_state():
    class State(NamedTuple):
        value: Any
        steps: Any

    start = State(Rows(np.array([1.0, 40.0, 300.0])), np.zeros(()))
    last = backend_of(start.value).while_loop(lambda s: s.value < 100, lambda s: State(2 * s.value, s.steps + 1), start)
    assert last.value.values.tolist() == [128, 160, 300] and last.steps.values.tolist() == [7, 2, 0]


def test_what_could_mix_rows_is_refused():
    rows = Rows(np.zeros((2, 3, 3, 3)))
    for misuse in (bool, np.cumsum, np.array, lambda a: a[PICK, :, PICK], lambda a: a[0, :, PICK]):
        with pytest.raises((TypeError, IndexError)):
            misuse(rows)
