"""The proximal operator of `step * |z| ** p`."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from evrecon.errors import OptionError
from evrecon.events import Array
from evrecon.jit import kernel


def prox(values: ArrayLike, p: float, step: float) -> Array:
    """For each value x, find the global minimiser of ``(z - x) ** 2 / 2 + step * |z| ** p``.

    Parameters
    ----------
    values : array_like
        The values x, in any shape.
    p : float
        Above 0. Below 1 the operator jumps; at the jump, which has two minimisers, it gives 0.
    step : float
        The penalty's weight, 0 or more.

    Returns
    -------
    ndarray
        float64, in the shape of `values`.

    Raises
    ------
    OptionError
        If `p` or `step` is out of range.

    Examples
    --------
    >>> sampling.prox([-3, 0.5, 2], p=1, step=1)
    array([-2.,  0.,  1.])
    """
    if not 0 < p < math.inf:
        raise OptionError(f"p is {p}; give a finite number above 0, such as 1")
    if not 0 <= step < math.inf:
        raise OptionError(f"step is {step}; give a finite number that is 0 or more")
    given = np.asarray(values, np.float64)
    result = given.flatten()
    if step > 0:
        prox_into(given.flatten(), float(p), float(step), result)
    return result.reshape(given.shape)


@kernel
def prox_into(values: Array, p: float, step: float, out: Array) -> None:
    """`prox` from one flat float64 array to another, for a step above 0."""
    if p == 1:
        for i in range(len(values)):
            out[i] = values[i] - min(max(values[i], -step), step)
    elif p == 2:
        shrink = 1 / (1 + 2 * step)
        for i in range(len(values)):
            out[i] = values[i] * shrink
    else:
        # Up to the cut, 0 costs no more than the local minimum away from it.
        cut = (2 - p) / (2 - 2 * p) * (2 * step * (1 - p)) ** (1 / (2 - p)) if p < 1 else 0.0
        for i in range(len(values)):
            x = values[i]
            out[i] = 0.0 if abs(x) <= cut else math.copysign(_root(abs(x), p, step * p), x)


@kernel
def _root(x: float, p: float, gain: float) -> float:
    """The largest z with `z + gain * z ** (p - 1) = x`."""
    if not x < np.inf:
        return x
    if p == 0.5:
        angle = math.acos(gain / 2 * (3 / x) ** 1.5)
        return 2 / 3 * x * (1 + math.cos(2 / 3 * (math.pi - angle)))
    if p == 1.5:
        return (2 * x / (gain + math.sqrt(gain * gain + 4 * x))) ** 2
    if p == 3:
        return 2 * x / (1 + math.sqrt(1 + 4 * gain * x))
    # The left side is convex in log z, so Newton's steps fall to the root from any upper bound.
    log_z = math.log(x)
    if p > 1:
        log_z = min(log_z, (log_z - math.log(gain)) / (p - 1))
    z = 0.0
    for _ in range(100):
        z, pull = math.exp(log_z), gain * math.exp((p - 1) * log_z)
        fall = (z + pull - x) / (z + (p - 1) * pull)
        if not fall * max(p, 2.0) > 1e-7:
            return z * (1 - fall) if z > 0 else 0.0
        log_z -= fall
    return z
