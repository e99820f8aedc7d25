"""Optical flow between the pictures of a window's steps, and averaging along it.

A point of the scene passes over many pixels, whose errors are independent. Pictures are
(row, instant, column), in thresholds.
"""

from itertools import pairwise

import cv2
import numpy as np

from evrecon.events import Array
from evrecon.jit import fast_kernel
from evrecon.parallel import Workers

F32 = np.float32

SMALLEST_SIDE = 32
"""Flow is not sought on a narrower sensor."""


SHRINK = 4
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)

CARRY = 0.8
TOLERANCE = 6.0
"""CARRY of each step's picture comes from the last step; half that if they are TOLERANCE apart."""


def dense_flow(finder: cv2.DISOpticalFlow, first: Array, second: Array) -> Array:
    """(H, W, 2): where each pixel of one uint8 picture is in the other, less its own place."""
    return np.asarray(finder.calc(first, second, None))  # type: ignore[call-overload]


def find_flows(pictures: Array, workers: Workers) -> list[Array]:
    """The (h, w, 2) flow from each step to the next, in pixels, on a grid SHRINK times coarser."""
    height, count, width = pictures.shape
    size = max(width // SHRINK, SMALLEST_SIDE), max(height // SHRINK, SMALLEST_SIDE)
    low, high = np.percentile(pictures[::8, ::4, ::8], [0.5, 99.5])
    gain = 220 / max(high - low, 4)

    def small(k: int) -> Array:
        picture = cv2.resize(pictures[:, k], size, interpolation=cv2.INTER_AREA)
        return np.clip((picture - F32(low)) * F32(gain) + F32(18), 0, 255).astype(np.uint8)

    def run(first: int, stop: int) -> list[Array]:
        finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        finder.setFinestScale(0)
        greys = [small(k) for k in range(first, stop + 1)]
        scale = np.array([width / size[0], height / size[1]], F32)
        return [dense_flow(finder, a, b) * scale for a, b in pairwise(greys)]

    return [flow for part in workers.over(count - 1, 8, run) for flow in part]


def horizontal_share(flows: list[Array], chosen: Array) -> Array:
    """Of the motion's energy, within two steps of each chosen instant."""
    energy = np.array([np.median(flow[::4, ::4].reshape(-1, 2) ** 2, 0) for flow in flows])
    near = np.array([energy[max(k - 2, 0) : k + 2].mean(0) for k in chosen]) + 1e-3
    return np.asarray(near[:, 0] / near.sum(1))


def average_along(pictures: Array, flows: list[Array], workers: Workers) -> Array:
    """The mean of two running averages along the flow: from the past, and from the future.

    Near either end, the one that has come further counts for more. Lone pixels beyond all their
    neighbours, which is noise that the flow did not move, are then brought in line; lines stay.
    """
    height, count, width = pictures.shape

    def sweep(direction: int) -> Array:
        out = np.empty((count, height, width), F32)
        order = range(count)[::direction]
        out[order[0]] = pictures[:, order[0]]
        for last, k in pairwise(order):
            source = cv2.resize(flows[min(last, k)], (width, height))
            _to_places(source, F32(-direction))
            cv2.remap(out[last], source, None, cv2.INTER_CUBIC, out[k], cv2.BORDER_REPLICATE)
            _blend(pictures, k, source, out[k])
        return out

    forward, backward = workers.map(sweep, (1, -1))
    history = 1 - CARRY ** np.arange(1, count + 1)
    shares = history[::-1] / (history + history[::-1])

    def merge(k: int) -> None:
        mean = cv2.addWeighted(forward[k], 1 - shares[k], backward[k], shares[k], 0, backward[k])
        np.clip(mean, cv2.erode(mean, _AROUND), cv2.dilate(mean, _AROUND), out=forward[k])

    workers.map(merge, range(count))
    return forward.swapaxes(0, 1)


@fast_kernel
def _to_places(flow: Array, sign: np.float32) -> None:
    for y in range(len(flow)):
        row = flow[y].reshape(-1)
        for x in range(flow.shape[1]):
            row[2 * x] = F32(x) + sign * row[2 * x]
            row[2 * x + 1] = F32(y) + sign * row[2 * x + 1]


@fast_kernel
def _blend(pictures: Array, k: int, places: Array, moved: Array) -> None:
    height, width = moved.shape
    right, bottom = F32(width - 1), F32(height - 1)
    for y in range(height):
        own, place, out = pictures[y, k], places[y].reshape(-1), moved[y]
        for x in range(width):
            u, v, gap = place[2 * x], place[2 * x + 1], out[x] - own[x]
            outside = max(max(-u, u - right), max(-v, v - bottom))
            inside = min(max(F32(1) - outside, F32(0)), F32(1))
            out[x] = own[x] + inside * F32(CARRY) * gap / (F32(1) + F32(TOLERANCE**-2) * gap * gap)
