"""What the live engine spends on each step."""

from typing import NamedTuple


class LiveEffort(NamedTuple):
    """links, stride : of the sliding window, and the steps in a link
    every : the steps from one solve of the anchor to the next
    lag : the steps after which its result is used, so that it can run beside them
    cycles : of multigrid in each, at reduced and at full size
    descents : the iterations with the motion term, at reduced size
    flow : whether pictures are averaged along the optical flow
    knots : of the splines in each step; with 0, each pixel's last level is held
    longer : how many times as long a step is as usual
    """

    links: int
    stride: int
    every: int
    lag: int
    cycles: tuple[int, int]
    descents: int
    flow: bool
    knots: int
    longer: float = 1


LADDER = [
    LiveEffort(6, 4, every=1, lag=0, cycles=(2, 2), descents=5, flow=True, knots=3),
    LiveEffort(4, 5, every=3, lag=2, cycles=(0, 1), descents=3, flow=True, knots=2),
    LiveEffort(3, 6, every=4, lag=3, cycles=(2, 1), descents=0, flow=False, knots=0),
    LiveEffort(3, 5, every=4, lag=3, cycles=(2, 1), descents=0, flow=False, knots=0, longer=2),
    LiveEffort(3, 4, every=4, lag=3, cycles=(2, 1), descents=0, flow=False, knots=0, longer=4),
]
"""`best`, `standard` and `fast`, and what a machine that cannot keep up falls back on."""


def live_effort(quality: str, economy: int) -> LiveEffort:
    return LADDER[min(("best", "standard", "fast").index(quality) + economy, len(LADDER) - 1)]
