"""When the scene stands still, so that the events are only the sensor's background activity."""

import numpy as np

from evrecon.events import Array
from evrecon.reconstruction.survey import coherence

GAP_US = 100_000
"""A time with no events at all counts as no longer than this."""

STILL_COVARIANCE = 0.08
STILL_DRIFT = 1.0
"""A scene is still while neighbours' polarities are unrelated, and ON and OFF rates differ by
less than this many events a pixel a second, which leakage explains and a change of light does not.
"""


def reach(t: Array, radius_us: int) -> tuple[Array, Array]:
    """For each interval, the first and last corner of the intervals within a radius of it."""
    low = np.maximum(np.searchsorted(t, t[:-1] - radius_us, "right") - 1, 0)
    return low, np.minimum(np.searchsorted(t, t[1:] + radius_us), len(t) - 1)


def sums_around(t: Array, values: Array, low: Array, high: Array) -> tuple[Array, Array]:
    total = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, 0)])
    return total[high] - total[low], (t[high] - t[low]) / 1e6


def find_still(t: Array, tallies: Array, pixels: int) -> Array:
    """An interval is still if the stretch that it ends or the one that it starts is.

    A stretch holds enough pairs that chance does not decide.
    """
    low, high = reach(t, 2 * GAP_US)
    pairs = np.concatenate([[0], np.cumsum(tallies[:, coherence.PAIRS])])
    enough = min(max(pixels // 10, 800), 4000)
    low = np.clip(np.searchsorted(pairs, pairs[:-1] - enough) - 1, 0, low)
    high = np.clip(np.searchsorted(pairs, pairs[1:] + enough), high, len(t) - 1)
    own = np.arange(len(tallies))
    still = np.zeros(len(tallies), np.bool_)
    for stretch in ((low, own + 1), (own, high)):
        sums, seconds = sums_around(t, tallies, *stretch)
        polarity = sums[:, coherence.OWN] / np.maximum(sums[:, coherence.PAIRS], 1)
        drift = np.abs(polarity) * sums[:, coherence.EVENTS] / seconds / pixels
        unrelated = np.abs(coherence.polarity_covariance(sums)) < STILL_COVARIANCE
        still |= unrelated & (drift < STILL_DRIFT) & (sums[:, coherence.PAIRS] > enough)
    return still
