"""What the live engine spends on each step."""

from typing import NamedTuple


class LiveEffort(NamedTuple):
    """links, stride : of the sliding window, and the steps in a link
    every, cycles : the steps from one solve of the anchor to the next, and its multigrid cycles
    descents : its iterations with the motion term
    flow : whether pictures are averaged along the optical flow
    knots : of the splines in each step; with 0, each pixel's last level is held
    longer : how many times as long a step is as usual
    """

    links: int
    stride: int
    every: int
    cycles: int
    descents: int
    flow: bool
    knots: int
    longer: float = 1


LADDER = [
    LiveEffort(8, 3, every=3, cycles=4, descents=4, flow=True, knots=3),
    LiveEffort(6, 4, every=4, cycles=4, descents=0, flow=True, knots=2),
    LiveEffort(4, 6, every=6, cycles=3, descents=0, flow=False, knots=0),
    LiveEffort(3, 5, every=5, cycles=2, descents=0, flow=False, knots=0, longer=2),
    LiveEffort(3, 4, every=4, cycles=2, descents=0, flow=False, knots=0, longer=4),
]
"""`best`, `standard` and `fast`, and what a machine that cannot keep up falls back on."""


def live_effort(quality: str, economy: int) -> LiveEffort:
    return LADDER[min(("best", "standard", "fast").index(quality) + economy, len(LADDER) - 1)]
