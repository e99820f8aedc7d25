import numpy as np
import pytest
from scipy.interpolate import BSpline

from evrecon.sampling.bspline import MAX_DEGREE, difference_bands, locate


@pytest.mark.parametrize("degree", range(1, MAX_DEGREE + 1))
def test_weights_are_scipys(degree):
    positions = np.linspace(0, 6, 43)
    first, weights = locate(positions, 6, degree)
    dense = np.zeros((43, 6 + degree))
    np.put_along_axis(dense, first[:, None] + np.arange(degree + 1), weights, 1)
    knots = np.arange(-degree, 7 + degree, dtype=float)
    expected = BSpline.design_matrix(positions, knots, degree).toarray()
    np.testing.assert_allclose(dense, expected, atol=1e-13)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_difference_bands_are_those_of_the_dense_product(order):
    operator = np.diff(np.eye(8), order, axis=0)
    bands = difference_bands(order, 8, 4)
    for d in range(5):
        np.testing.assert_array_equal(bands[: 8 - d, d], np.diag(operator.T @ operator, d))
