import numpy as np
import pytest

from evrecon.sampling import banded


@pytest.mark.parametrize("size", [1, 2, 9])
@pytest.mark.parametrize("reach", [0, 1, 2, 5])
def test_each_lane_equals_a_dense_solve(size, reach):
    rng = np.random.default_rng(0)
    bands = rng.uniform(-1, 1, (size, reach + 1, 19))
    bands[:, 0] += 2 * reach + 2
    rhs = rng.normal(size=(size, 19))
    factors, solved = bands.copy(), rhs.copy()
    banded.factor(factors)
    banded.substitute(factors, solved)
    for lane in range(19):
        dense = np.zeros((size, size))
        for k in range(size):
            for d in range(min(reach + 1, size - k)):
                dense[k, k + d] = dense[k + d, k] = bands[k, d, lane]
        np.testing.assert_allclose(
            solved[:, lane], np.linalg.solve(dense, rhs[:, lane]), atol=1e-12
        )
