"""Measures of the distance between a reconstruction and its reference."""

import math

import numpy as np

from evrecon.errors import OptionError
from evrecon.events import Array

_CHUNK = 1 << 16


def srer_db(reference: Array, estimate: Array) -> float:
    """The signal-to-reconstruction-error ratio, 10 log10(|reference|² / |estimate - reference|²).

    It is +inf for an exact estimate, and -inf for any other estimate of a reference that is zero.
    """
    if np.shape(reference) != np.shape(estimate) or not np.size(reference):
        raise OptionError(
            f"cannot compare shapes {np.shape(reference)} and {np.shape(estimate)}; "
            "give two arrays of one shape that are not empty"
        )
    reference, estimate = np.ravel(reference), np.ravel(estimate)
    signal = error = 0.0
    for start in range(0, len(reference), _CHUNK):  # Sums in float64 without copying a whole video.
        truth = reference[start : start + _CHUNK].astype(np.float64)
        signal += float(np.square(truth).sum())
        error += float(np.square(estimate[start : start + _CHUNK] - truth).sum())
    if error == 0:
        return math.inf
    return -math.inf if signal == 0 else 10 * (math.log10(signal) - math.log10(error))
