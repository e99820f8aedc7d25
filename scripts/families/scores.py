"""How like the reference frames a video is, whatever its brightness and contrast."""

import cv2
import numpy as np

from evrecon.events import Array


def likeness(found: Array, truth: Array) -> Array:
    """The mean correlation of the whole picture and of its detail, after the first third."""

    def detail(picture: Array) -> Array:
        return _blurred(picture, 1) - _blurred(picture, 6)

    pairs = list(zip(found, truth, strict=True))[len(truth) // 3 :]
    both = [(_correlation(a, b), _correlation(detail(a), detail(b))) for a, b in pairs]
    return np.asarray(np.mean(both, 0))


def change(found: Array, truth: Array) -> float:
    """The correlation of how the frames differ from their median, which a fixed camera cannot see.

    The root of the reference lies between linear and logarithmic, and so favours neither.
    """

    def moving(video: Array) -> Array:
        return np.array([_blurred(frame, 1) for frame in video - np.median(video, 0)])

    return _correlation(moving(found), moving(np.sqrt(truth)))


def _blurred(picture: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(picture.astype(np.float32), (0, 0), sigma)


def _correlation(a: Array, b: Array) -> float:
    """0 for a flat picture."""
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1]) if np.ptp(a) and np.ptp(b) else 0.0
