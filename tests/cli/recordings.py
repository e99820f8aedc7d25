from functools import cache

import numpy as np

from evrecon import Events
from evrecon.simulation.ideal import IdealEncoder

WIDTH, HEIGHT, THRESHOLD = 33, 25, 0.2
START = 1_700_000_000_000_000
FRAME_TIMES = [START, START + 100_000, START + 200_000]


def picture(t):
    y, x = np.mgrid[:HEIGHT, :WIDTH]
    return np.rint(130 + 100 * np.sin((x + y / 3) / 3 - (t - START) / 40_000)).astype(np.uint8)


@cache
def moving_bars():
    """A quarter of a second on an epoch clock, with three frames, in the layout of an npz."""
    encoder = IdealEncoder(THRESHOLD)
    times = range(START, START + 250_001, 5000)
    events = Events.concatenate([encoder.feed(t, picture(t) / 255) for t in times])
    frames = np.array([picture(t) for t in FRAME_TIMES])
    return dict(vars(events), width=WIDTH, height=HEIGHT, frames=frames, frame_t=FRAME_TIMES)
