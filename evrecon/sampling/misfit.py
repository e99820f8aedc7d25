"""Telling from its events that a signal is not in a space, and why."""

from __future__ import annotations

import numpy as np

from evrecon.sampling.checks import Span
from evrecon.sampling.encoder import SignalEvents
from evrecon.sampling.extrema import turning_points
from evrecon.sampling.spaces import Signal, Space, SplineSpace

_TOLERATED = 1e-3  # Of the levels' range: about 60 dB, whatever the threshold.


class MisfitWarning(UserWarning):
    """The recovered signal would not have fired these events, so it is only an approximation."""


def tolerated_miss(events: SignalEvents) -> float:
    """What is put down to rounded times, or to a signal that the space holds very nearly."""
    levels = np.append(events.levels, events.start_value)
    return _TOLERATED * max(float(np.ptp(levels)), events.threshold)


def largest_miss(g: Signal, events: SignalEvents) -> float:
    """How far g is from an event's level or, between events, outside the corridor.

    The corridor is a threshold either side of the last level. It shows a wrong space even when
    the samples are so few that some member passes through them all.
    """
    levels = np.append(events.start_value, events.levels)
    at_events = np.abs(g(np.append(events.span[0], events.times)) - levels)
    turns, heights = turning_points(g, events.span)
    between = np.abs(heights - levels[np.searchsorted(events.times, turns, side="right")])
    return float(max(at_events.max(), between.max() - events.threshold))


def diagnosis(space: Space, span: Span) -> str:
    """The likely cause of a miss, and its remedy."""
    first, last = space.covered
    slack = 1e-6 * space.spacing
    if first - slack <= span[0] and span[1] <= last + slack:
        other = "a higher degree" if isinstance(space, SplineSpace) else "SplineSpace.covering"
        return (
            f"the signal is not in the space: try a smaller spacing or {other}; "
            "if instead the events are noisy, use recover_lp with fidelity=300"
        )
    first, last = max(first, span[0]), min(last, span[1])
    reach = f"only {first:g} to {last:g} s" if first < last else "none"
    degree = f"degree={space.degree}, " if isinstance(space, SplineSpace) else ""
    return (
        f"the space covers {reach} of the span, and its signals fade to zero at its ends; use "
        f"{type(space).__name__}.covering({span}, {degree}spacing={space.spacing!r}), "
        "or a smaller spacing if the signal fades there too"
    )
