"""Solve one window from its own events, and draw its picture at any instant."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from evrecon.events import Array
from evrecon.formats import Recording
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import anchor
from evrecon.reconstruction.anchored import AnchoredPictures
from evrecon.reconstruction.curves import Hold
from evrecon.reconstruction.ideal import IdealPictures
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


class Pictures(Protocol):
    """Log intensity, in thresholds, at any time within a window."""

    def sample(self, times: Array, top: int, bottom: int) -> Array:
        """(rows, times, W) float32 at increasing times."""


@dataclass(frozen=True, eq=False)
class Solved:
    """`fallen` is (H, W) bool: the pixels where the method gave way to the default spline."""

    window: Window
    pictures: Pictures
    tone: Tone
    fallen: Array

    def draw(self, times: Array, workers: Workers) -> Array:
        """(n, H, W) float32 pictures at increasing times."""
        times = np.clip(times, self.window.start, self.window.end)
        places = self.window.places_of(times)
        out = np.empty((len(times), *self.fallen.shape), F32)

        def draw_rows(top: int, bottom: int) -> None:
            values = self.pictures.sample(times, top, bottom)
            self.tone.apply(values, places)
            out[:, top:bottom] = values.swapaxes(0, 1)

        workers.over(len(self.fallen), ROWS_A_TASK, draw_rows)
        return out


def solve(job: Job, recording: Recording, steps: Array, workers: Workers) -> Solved:
    """Read the window's events, fit the curves and anchor them."""
    window = job.window
    curves, fallen = _fit(job, recording, steps, workers)
    if job.opening is not None:
        ideal = IdealPictures(curves, job.opening, together=job.settings.method.name == "spline")
        level = job.opening.level[:, None]
        tone = job.tone or AutoTone.fit(_sample(curves, window.instants, workers)[0] + level)
        return Solved(window, ideal, tone, fallen)
    values, counts = _sample(curves, window.instants, workers)
    keys = anchor(values, counts, steps[..., 1] > 0, job.settings.effort.cycles, workers)
    tone = job.tone or AutoTone.fit(keys)
    pictures = AnchoredPictures(window, curves, np.subtract(keys, values, out=values), counts)
    return Solved(window, pictures, tone, fallen)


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
