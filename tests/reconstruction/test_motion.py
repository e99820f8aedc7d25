import cv2
import numpy as np
from scipy import ndimage

from evrecon.reconstruction import motion
from tests.reconstruction import scenes


def panning(count, dx, dy):
    view = scenes.shapes(160, 128)
    return np.stack([10 * view(dx * k - 8, dy * k) for k in range(count)], 1)


def test_flow_and_its_direction(workers):
    flows = motion.find_flows(panning(10, 2, 0.5), workers)
    np.testing.assert_allclose(np.median(flows, (0, 1, 2)), (-2, -0.5), atol=0.2)
    assert (motion.horizontal_share(flows, np.array([0, 4, 9])) > 0.88).all()


def test_averaging_along_the_flow_removes_noise_and_keeps_the_picture(workers):
    truth = panning(12, 1.5, 0.7)
    noisy = truth + np.random.default_rng(0).normal(0, 0.5, truth.shape).astype(np.float32)
    averaged = motion.average_along(noisy, motion.find_flows(noisy, workers), workers)
    assert (averaged - truth).std((0, 2)).max() < 0.3


def test_averaging_equals_plain_loops(workers):
    rng = np.random.default_rng(0)
    pictures = rng.normal(0, 3, (9, 4, 11)).astype(np.float32)
    flows = list(rng.normal(0, 1, (3, 9, 11, 2)).astype(np.float32))
    grid = np.dstack(np.meshgrid(np.arange(11), np.arange(9))).astype(np.float32)
    sweeps = np.array([pictures.swapaxes(0, 1)] * 2)
    for sweep, way in zip(sweeps, (1, -1), strict=True):
        for k in range(4)[::way][1:]:
            places = grid - way * flows[min(k, k - way)]
            moved = cv2.remap(
                sweep[k - way], places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
            )
            inside = np.clip(1 - np.maximum(-places, places - (10, 8)).max(2), 0, 1)
            gap = moved - sweep[k]
            sweep[k] += inside * motion.CARRY * gap / (1 + (gap / motion.TOLERANCE) ** 2)
    history = (1 - motion.CARRY ** np.arange(1, 5))[:, None, None]
    mean = (history * sweeps[0] + history[::-1] * sweeps[1]) / (history + history[::-1])
    ring = np.array([[[1, 1, 1], [1, 0, 1], [1, 1, 1]]])
    low = ndimage.minimum_filter(mean, footprint=ring, mode="constant", cval=99)
    high = ndimage.maximum_filter(mean, footprint=ring, mode="constant", cval=-99)
    found = motion.average_along(pictures, flows, workers).swapaxes(0, 1)
    np.testing.assert_allclose(found, np.clip(mean, low, high), atol=1e-3)
