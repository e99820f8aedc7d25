"""The multigrid solver and the anchor, against sparse matrices and direct solves."""

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from evrecon.reconstruction.anchor import Priors, anchor
from evrecon.reconstruction.multigrid import Grid


def differences(shape):
    """Operators along rows, instants and columns."""
    index = np.arange(np.prod(shape)).reshape(shape)
    eye = sparse.eye(index.size, format="csr")
    return [
        eye[np.delete(index, 0, axis).ravel()] - eye[np.delete(index, -1, axis).ravel()]
        for axis in range(3)
    ]


def matrix(shape, weights, ridge):
    terms = (
        d.T @ sparse.diags(w.ravel()) @ d for d, w in zip(differences(shape), weights, strict=True)
    )
    return (sum(terms) + ridge * sparse.eye(np.prod(shape))).tocsc()


@pytest.mark.parametrize("shape", [(21, 7, 13), (8, 2, 30), (1, 5, 9), (9, 3, 1)])
def test_cycles_converge_to_the_direct_solution(shape, workers):
    rng = np.random.default_rng(0)
    grid = Grid(*shape, 1e-3)
    links = grid.north[1:-1], grid.past[:, 1:-1], grid.west[:, :, 1:-1]
    for link, scale in zip(links, (0.3, 1, 0.3), strict=True):
        link[:] = scale * rng.uniform(0.2, 1, link.shape)
    grid.rhs[:] = rng.normal(size=shape)
    grid.spread_weights(workers, 0.6)
    for _ in range(25):
        grid.cycle(workers)
    expected = spsolve(matrix(shape, links, 1e-3), grid.rhs.ravel().astype(float))
    np.testing.assert_allclose(grid.values.ravel(), expected, atol=2e-3 * np.abs(expected).max())


def test_anchor_reaches_the_fixed_point_of_reweighted_direct_solves(workers):
    rng, shape, p = np.random.default_rng(0), (9, 7, 10), Priors(ridge=1e-3)
    events = rng.poisson(0.5, shape) * (np.arange(7) > 0)[:, None]
    values = np.cumsum(events * rng.choice([-1, 1], shape), 1).astype(np.float32)
    counts, alive = events.cumsum(1), np.ones((9, 10), bool)
    alive[4, 4] = False
    activity = events.mean((0, 2))
    usual = activity.mean()
    now = np.convolve(np.pad(activity[1:], 2, "edge"), np.array([1, 2, 2, 1]) / 6, "valid")
    near = np.empty(shape)
    for k in range(7):
        a, b, c, d = np.clip(k + np.array([-2, -1, 1, 2]), 0, 6)
        near[:, k] = (counts[:, d] - counts[:, a] + counts[:, c] - counts[:, b]) / (d - a + c - b)
    for axis in (0, 2):
        near = ndimage.convolve1d(near, [0.25, 0.5, 0.25], axis, mode="nearest")
    scale = p.flat * (now / (now + p.moving * usual)) ** 2 + 1e-4
    flat = scale[:, None] * (p.floor + 1 / (1 + (near / usual / p.busy) ** 2))
    in_time = np.where(alive, 1, 1e-3)[:, None] / (1 + p.doubt * events[:, 1:])
    rhs = differences(shape)[1].T @ (in_time * np.diff(values, axis=1)).ravel()
    expected = np.zeros(shape)
    for _ in range(60):
        slope = np.diff(expected, axis=0, append=expected[-1:]) ** 2
        slope += np.diff(expected, axis=2, append=expected[:, :, -1:]) ** 2
        w = flat / np.sqrt(1 + slope / p.edge)
        expected = spsolve(matrix(shape, (w[:-1], in_time, w[:, :, :-1]), p.ridge), rhs).reshape(
            shape
        )
    found = anchor(values, (counts + 65_534).astype(np.uint16), alive, 100, workers, p)
    np.testing.assert_allclose(found, expected, atol=0.01)
