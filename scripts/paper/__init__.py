"""The parts of reproduce_paper.py."""

import numpy as np

from evrecon.sampling import Signal, SplineSpace

SPAN = (0.0, 1.0)
GRID = np.linspace(*SPAN, 2001)


def random_spline(degree: int, knots: int, seed: int) -> Signal:
    """Standard normal coefficients, and support from 0 to 1."""
    space = SplineSpace(degree, 1 / knots, knots - degree)
    return space.signal(np.random.default_rng(seed).standard_normal(space.size))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
