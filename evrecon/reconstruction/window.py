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
from evrecon.reconstruction.tone import AutoTone, Tone, sampling_stride

BANDS = 20
"""A batch is drawn in about this many bands of rows, each small enough for a core's cache."""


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
        out = workers.memory.empty((len(times), *self.fallen.shape))

        def draw_rows(top: int, bottom: int) -> None:
            values = pictures.sample(times, top, bottom)
            self.tone.apply(values, places)
            out[:, top:bottom] = values.swapaxes(0, 1)

        workers.over(len(self.fallen), max(ROWS_A_TASK, len(self.fallen) // BANDS), draw_rows)
        return out


def solve(job: Job, recording: Stream, steps: Array, workers: Workers) -> Solved:
    """Read the window's events, fit the curves and anchor them."""
    window = job.window
    curves, fallen = _fit(job, recording, steps, workers)
    if job.opening is not None:
        ideal = IdealPictures(curves, job.opening, together=job.settings.method.name == "spline")
        return Solved(window, ideal, job.tone or _ideal_tone(ideal, window.instants), fallen)
    pictures, keys, chosen = anchor_curves(curves, window.instants, job.settings.effort, workers)
    stride = sampling_stride(*fallen.shape)
    tone = job.tone or AutoTone.fit(keys[::stride, :, ::stride], chosen)
    return Solved(
        window, GuidedPictures(pictures, job.guidance) if job.guidance else pictures, tone, fallen
    )


def _ideal_tone(pictures: IdealPictures, instants: Array) -> AutoTone:
    level = pictures.opening.level
    stride = sampling_stride(*level.shape)
    rows = [pictures.curves.sample(instants, y, y + 1)[0] for y in range(0, len(level), stride)]
    keys = np.concatenate(rows) + level[::stride, None]
    return AutoTone.fit(keys[..., ::stride], np.arange(len(instants)))


def _fit(job: Job, recording: Stream, steps: Array, workers: Workers) -> tuple[Hold, Array]:
    clock, (height, width, _) = job.window.clock, steps.shape
    packets = recording.packets(job.window.start, job.window.end)
    rows = sort_into_rows(
        list(without_idle_noise(packets, clock, width, height)), clock, steps, workers
    )
    polarity = job.opening.polarity if job.opening else np.zeros((height, width), np.int8)
    return fit_curves(rows, clock, job.settings, polarity, workers)
