"""How far each pixel's brightness moves for one of its events, judged from the counts alone."""

import cv2
import numpy as np

from evrecon.events import Array

BALANCE_EVENTS = 40
"""Half of a pixel's excess of one polarity is put down to its thresholds at this many events."""

PRIOR_EVENTS = 200
"""Half of a pixel's lead over its neighbours is put down to its gain at this many events."""


def find_hot_pixels(counts: Array) -> Array:
    """(H, W) bool from (H, W, 2) counts: far above the median around them, and not on a line."""
    total = _totals(counts)
    excess = total > 5 * cv2.medianBlur(total, 5) + 30
    # A small light or a thin moving line also beats its surroundings, but it has company.
    padded = np.pad(total, 1)
    height, width = total.shape
    company = sum(
        padded[y : y + height, x : x + width] > total / 4 for y in range(3) for x in range(3)
    )
    return np.asarray(excess & (company <= 3))


def uniform_thresholds(shape: tuple[int, int], on: float, off: float) -> Array:
    """(H, W, 2) float32: the signed step of an OFF and an ON event, in mean thresholds."""
    mean = (on + off) / 2
    return np.tile(np.array([-off / mean, on / mean], np.float32), (*shape, 1))


def calibrated_thresholds(counts: Array, on_share: float | None = None) -> Array:
    """As `uniform_thresholds`, for a real sensor. Hot pixels get steps of 0.

    Over a long time a pixel rises as far as it falls, and as far as its neighbours do. `on_share`
    is the share of ON events that known thresholds would give.
    """
    hot = find_hot_pixels(counts)
    on, total = counts[..., 1].astype(np.float32), _totals(counts)
    if on_share is None:
        on_share = float(np.clip((on[~hot].sum() + 1) / (total[~hot].sum() + 2), 0.25, 0.75))
    share = on_share + (on - on_share * total) * total / (total**2 + BALANCE_EVENTS**2)
    around = cv2.GaussianBlur(np.where(hot, cv2.medianBlur(total, 5), total), (0, 0), 1.5)
    gain = np.clip((around + PRIOR_EVENTS) / (total + PRIOR_EVENTS), 0.5, 2) * ~hot
    return np.stack([-2 * gain * share, 2 * gain * (1 - share)], 2).astype(np.float32)


def _totals(counts: Array) -> Array:
    return np.asarray(counts[..., 0] + counts[..., 1], np.float32)
