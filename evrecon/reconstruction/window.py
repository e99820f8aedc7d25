"""Solve one window from its own events, and draw its picture at any instant."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from evrecon.events import Array, Frame
from evrecon.parallel import Workers
from evrecon.reconstruction.anchored import anchor_curves
from evrecon.reconstruction.curves import Hold
from evrecon.reconstruction.guided import Guidance, GuidedPictures
from evrecon.reconstruction.ideal import IdealPictures
from evrecon.reconstruction.ledger import Opening
from evrecon.reconstruction.methods import fit_curves
from evrecon.reconstruction.rows import ROWS_A_TASK, sort_into_rows, without_idle_noise
from evrecon.reconstruction.settings import Settings
from evrecon.reconstruction.stream import Stream
from evrecon.reconstruction.timeline import Window
from evrecon.reconstruction.tone import AutoTone, Tone

F32 = np.float32


@dataclass(frozen=True, eq=False)
class Job:
    """All that a window needs, apart from the events themselves.

    opening : for an ideal sensor; a real one gets the anchor instead
    tone : None to fit one to the window's pictures
    guidance : where frames guide the pictures
    """

    window: Window
    settings: Settings
    opening: Opening | None
    tone: Tone | None
    guidance: Guidance | None = None


class Pictures(Protocol):
    """Log intensity, in thresholds, at any time within a window."""

    def sample(self, times: Array, top: int, bottom: int) -> Array:
        """(rows, times, W) float32 at increasing times."""


@dataclass(frozen=True, eq=False)
class Solved:
    """`fallen` is (H, W) bool: the pixels where the method gave way to the default spline."""

    window: Window
    pictures: Pictures | GuidedPictures
    tone: Tone
    fallen: Array

    def draw(self, times: Array, frames: list[Frame], workers: Workers) -> Array:
        """(n, H, W[, 3]) float32 at increasing times, given any guiding frames around them."""
        pictures = self.pictures
        if isinstance(pictures, GuidedPictures):
            out = pictures.draw(times, frames, workers)
            self.tone.apply(out, times)
            return out
        times = np.clip(times, self.window.start, self.window.end)
        places = self.window.places_of(times)
        out = np.empty((len(times), *self.fallen.shape), F32)

        def draw_rows(top: int, bottom: int) -> None:
            values = pictures.sample(times, top, bottom)
            self.tone.apply(values, places)
            out[:, top:bottom] = values.swapaxes(0, 1)

        workers.over(len(self.fallen), ROWS_A_TASK, draw_rows)
        return out


def solve(job: Job, recording: Stream, steps: Array, workers: Workers) -> Solved:
    """Read the window's events, fit the curves and anchor them."""
    window = job.window
    curves, fallen = _fit(job, recording, steps, workers)
    if job.opening is not None:
        ideal = IdealPictures(curves, job.opening, together=job.settings.method.name == "spline")
        tone = job.tone
        if tone is None:
            keys = curves.sample_all(window.instants, workers)[0] + job.opening.level[:, None]
            tone = AutoTone.fit(keys, np.arange(len(window.instants)))
        return Solved(window, ideal, tone, fallen)
    pictures, keys = anchor_curves(curves, window.instants, job.settings.effort, workers)
    tone = job.tone or AutoTone.fit(keys, window.places_of(pictures.instants))
    return Solved(
        window, GuidedPictures(pictures, job.guidance) if job.guidance else pictures, tone, fallen
    )


def _fit(job: Job, recording: Stream, steps: Array, workers: Workers) -> tuple[Hold, Array]:
    clock, (height, width, _) = job.window.clock, steps.shape
    packets = recording.packets(job.window.start, job.window.end)
    rows = sort_into_rows(
        list(without_idle_noise(packets, clock, width, height)), clock, steps, workers
    )
    polarity = job.opening.polarity if job.opening else np.zeros((height, width), np.int8)
    return fit_curves(rows, clock, job.settings, polarity, workers)
