"""Each kernel of the ADMM against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evrecon.sampling import admm

INTERVALS, LANES = 6, 5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_lanes_are_taken_and_put_back(rng):
    whole, lanes = rng.normal(size=(2, 3, LANES)), np.array([4, 0, 2])
    part, expected = admm._take(whole, lanes), whole.copy()
    assert_array_equal(part, whole[..., lanes])
    expected[..., lanes] *= 2
    admm._put(2 * part, lanes, whole)
    assert_array_equal(whole, expected)


def test_samples_give_the_normal_equations(rng):
    size, (first, lane) = INTERVALS + 2, rng.integers(0, (INTERVALS, LANES), (40, 2)).T.copy()
    basis, level = rng.normal(size=(40, 3)), rng.normal(size=40)
    bands, values = np.zeros((size, 3, LANES)), np.zeros((size, LANES))
    admm._add_samples(first, basis, lane, level, 7.0, bands, values)
    design = np.array([np.pad(b, (k, size - 3 - k)) for b, k in zip(basis, first, strict=True)])
    for x in range(LANES):
        h = design[lane == x]
        assert_allclose(values[:, x], 7 * h.T @ level[lane == x])
        for d in range(3):
            assert_allclose(bands[: size - d, d, x], np.diag(7 * h.T @ h, d))


def test_each_row_holds_the_last_level(rng):
    row, lane = np.sort(rng.integers(0, 9, 20)), rng.integers(0, LANES, 20)
    level, grid = rng.normal(size=20), np.full((9, LANES), np.nan)
    grid[0] = 3
    admm._hold(row, lane, level, grid)
    for k, x in np.ndindex(grid.shape):
        assert grid[k, x] == [3, *level[(lane == x) & (row <= k)]][-1]


@pytest.mark.parametrize("degree", [1, 3])
def test_the_convolutions_are_a_matrix_and_its_transpose(rng, degree):
    size, taps = INTERVALS + degree, tuple(map(tuple, rng.normal(size=(2, degree + 1)).tolist()))
    rows, penalties = np.array([[0, INTERVALS], [1, 4]]), np.array([2.0, 3.0])
    state, z = rng.normal(size=(2, 2, size + degree, LANES))
    base, c, pulled = rng.normal(size=(3, size, LANES))
    a = np.array(
        [sum(w * np.eye(size + degree, size, j - degree) for j, w in enumerate(t)) for t in taps]
    )
    admm._pull(taps, penalties, state, z, pulled)
    assert_allclose(pulled, np.einsum("b,bki,bkx->ix", penalties, a, 2 * z - state))
    expected, moves = state.copy(), 1.6 * (a @ (base + c) - z)
    for block, (first, stop) in enumerate(rows + degree):
        expected[block, first:stop] += moves[block, first:stop]
    admm._advance(taps, rows, 1.6, base, c, z, state)
    assert_allclose(state, expected)


def test_the_corridor_keeps_a_share_of_the_excess(rng):
    values, held, out = rng.normal(size=(3, 2, INTERVALS, LANES))
    steps = rng.uniform(0.5, 1, (2, LANES)) * [[-1], [1]]
    admm._contain(values, held, steps, 0.25, out)
    assert_allclose(out, 0.25 * values + 0.75 * np.clip(values, held + steps[0], held + steps[1]))


def test_the_residuals_are_the_largest_gap_and_move(rng):
    old_state, old_z, state, z = rng.normal(size=(4, 2, INTERVALS, LANES)) * np.logspace(-2, 1, 5)
    penalties = np.array([2.0, 3.0])
    primal = np.abs((state - old_state) / 1.6 + old_z - z).max((0, 1))
    dual = np.abs(penalties[:, None, None] * (z - old_z)).max((0, 1))
    scale = np.maximum(np.abs(2 * (state[0] - z[0])).max(0), 1)
    found = admm._residuals(old_state, old_z, state, z, penalties, 1.6)
    assert_allclose(found, [primal, dual / scale])
