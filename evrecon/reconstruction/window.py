"""Solve one window from its own events, and draw its picture at any instant."""

from dataclasses import dataclass

import numpy as np

from evrecon.events import Array
from evrecon.formats import Recording
from evrecon.jit import fast_kernel
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import anchor
from evrecon.reconstruction.curves import Hold
from evrecon.reconstruction.ledger import Opening
from evrecon.reconstruction.methods import fit_curves
from evrecon.reconstruction.rows import ROWS_A_TASK, sort_into_rows, without_idle_noise
from evrecon.reconstruction.settings import Settings
from evrecon.reconstruction.timeline import Window
from evrecon.reconstruction.tone import AutoTone, Tone

F32 = np.float32


@dataclass(frozen=True, eq=False)
class Job:
    """All that a window needs, apart from the events themselves.

    opening : for an ideal sensor; a real one gets the anchor instead
    tone : None to fit one to the window's pictures
    """

    window: Window
    settings: Settings
    opening: Opening | None
    tone: Tone | None


@dataclass(frozen=True, eq=False)
class Solved:
    """The curves, and what is added to them at the window's instants.

    correction : (H, instants, W) float32, or (H, 1, W) if it is constant
    counts : (H, instants, W) uint16 running event counts, or None if it is constant
    fallen : (H, W) bool, the pixels where the method gave way to the default spline
    """

    window: Window
    curves: Hold
    correction: Array
    counts: Array | None
    tone: Tone
    fallen: Array

    def draw(self, times: Array, workers: Workers) -> Array:
        """(n, H, W) float32 pictures at increasing times."""
        instants = self.window.instants
        times = np.clip(times, instants[0], instants[-1])
        before = np.minimum(np.searchsorted(instants, times, "right"), len(instants) - 1) - 1
        share = (times - instants[before]) / np.diff(instants)[before]
        height, _, width = self.correction.shape
        pictures = np.empty((len(times), height, width), F32)

        def draw_rows(top: int, bottom: int) -> None:
            values, counts = self.curves.sample(times, top, bottom)
            correction = self.correction[top:bottom]
            if self.counts is None:
                values += correction
            else:
                known = self.counts[top:bottom]
                _correct(correction, known, before, share.astype(F32), counts, values)
            self.tone.apply(values, before + share)
            pictures[:, top:bottom] = values.swapaxes(0, 1)

        workers.over(height, ROWS_A_TASK, draw_rows)
        return pictures


def solve(job: Job, recording: Recording, steps: Array, workers: Workers) -> Solved:
    """Read the window's events, fit the curves and anchor them."""
    window = job.window
    curves, fallen = _fit(job, recording, steps, workers)
    if job.opening is not None:
        level = job.opening.level[:, None]
        tone = job.tone or AutoTone.fit(_sample(curves, window.instants, workers)[0] + level)
        return Solved(window, curves, level, None, tone, fallen)
    values, counts = _sample(curves, window.instants, workers)
    pictures = anchor(values, counts, steps[..., 1] > 0, job.settings.effort.cycles, workers)
    tone = job.tone or AutoTone.fit(pictures)
    return Solved(window, curves, np.subtract(pictures, values, out=values), counts, tone, fallen)


def _fit(job: Job, recording: Recording, steps: Array, workers: Workers) -> tuple[Hold, Array]:
    clock, (height, width, _) = job.window.clock, steps.shape
    packets = recording.packets(job.window.start, job.window.end)
    rows = sort_into_rows(
        list(without_idle_noise(packets, clock, width, height)), clock, steps, workers
    )
    polarity = job.opening.polarity if job.opening else np.zeros((height, width), np.int8)
    return fit_curves(rows, clock, job.settings.method, polarity, workers)


def _sample(curves: Hold, times: Array, workers: Workers) -> tuple[Array, Array]:
    height, width, _ = curves.rows.steps.shape
    values = np.empty((height, len(times), width), F32)
    counts = np.empty(values.shape, np.uint16)

    def sample_rows(top: int, bottom: int) -> None:
        values[top:bottom], counts[top:bottom] = curves.sample(times, top, bottom)

    workers.over(height, ROWS_A_TASK, sample_rows)
    return values, counts


@fast_kernel
def _correct(
    correction: Array, known: Array, before: Array, share: Array, counts: Array, values: Array
) -> None:
    """Add the correction, which moves from one instant's to the next's with a pixel's events, as
    they bring the error, and only a little with time."""
    height, count, width = values.shape
    for y in range(height):
        for n in range(count):
            k, by_time = before[n], F32(0.5) * share[n]
            old, new, first, last = (
                correction[y, k],
                correction[y, k + 1],
                known[y, k],
                known[y, k + 1],
            )
            value, now = values[y, n], counts[y, n]
            for x in range(width):
                done, total = F32(np.uint16(now[x] - first[x])), F32(np.uint16(last[x] - first[x]))
                value[x] += old[x] + (new[x] - old[x]) * (done + by_time) / (total + F32(0.5))
