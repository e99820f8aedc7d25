import numpy as np

from evrecon.simulation import pixel
from evrecon.simulation.state import make_lanes

COUNT = 1000


def test_transients_match_numpy():
    lanes = make_lanes(COUNT)
    x = lanes["x"][0] = np.linspace(0, 80, COUNT)
    lanes["c"], lanes["rate"] = -3, 0.5
    pixel._transients(lanes[0], COUNT)
    np.testing.assert_allclose(lanes["y"][0], -3 * np.exp(-x / 2) * (x <= 60), rtol=2e-15)


def test_logs_match_numpy():
    lanes = make_lanes(COUNT)
    x = lanes["x"][0] = np.r_[
        np.geomspace(1e-30, 1e30, COUNT // 2), np.linspace(0.5, 2, COUNT // 2)
    ]
    pixel._logs(lanes[0], COUNT)
    np.testing.assert_allclose(lanes["y"][0], np.log(x), rtol=2e-15)
