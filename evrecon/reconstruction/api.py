"""The one call that turns a recording into frames."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import ArrayLike

from evrecon.events import Array, Frame, Progress
from evrecon.formats import Recording, Source, open_events
from evrecon.parallel import thread_count
from evrecon.reconstruction.plan import Plan
from evrecon.reconstruction.schedule import Schedule
from evrecon.reconstruction.settings import (
    QUALITIES,
    Method,
    Settings,
    check_choice,
    check_threshold,
)
from evrecon.reconstruction.stitching import draw_locally, make_batches
from evrecon.reconstruction.survey import survey

STAGE = "reconstructing"
FALLBACK_CAUSES = {"lp": "ADMM did not converge", "pocs": "events were too sparse for pocs"}


class Reconstruction:
    """Frames that are computed while they are iterated over. `reconstruct` makes one.

    times : int64, the instant of each frame
    fps : frames a second of recording, or None if the instants were listed
    raw : whether the frames hold log intensity, and not display values from 0 to 1
    recording : the source
    notes : what was assumed, one line each; complete after the last frame
    """

    def __init__(
        self,
        plan: Plan,
        times: Array,
        fps: float | None,
        threads: int,
        progress: Progress | None,
    ) -> None:
        self.times = times
        self.fps = fps
        self.raw = plan.settings.raw
        self.recording: Recording = plan.recording
        self.notes = plan.notes
        self._plan, self._threads, self._progress = plan, threads, progress

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Frame]:
        plan, done = self._plan, 0
        batches = make_batches(plan.windows, self.times, plan.steps[..., 0].size)
        report = self._progress or (lambda stage, share: None)
        report(STAGE, 0.0)
        fallen = np.zeros(plan.steps.shape[:2], np.bool_)
        with closing(draw_locally(plan, batches, self._threads)) as drawn:
            for batch, (pictures, fell) in zip(batches, drawn, strict=True):
                for t, picture in zip(batch.times, pictures, strict=True):
                    yield Frame(int(t), picture)
                fallen |= fell
                done += len(pictures)
                report(STAGE, done / len(self))
        if (name := plan.settings.method.name) in FALLBACK_CAUSES:
            self.notes = [
                *plan.notes,
                f"the default spline for {fallen.sum():,} of {fallen.size:,} pixels, at some time, "
                f"where {FALLBACK_CAUSES[name]}",
            ]


def reconstruct(
    source: Source,
    *,
    fps: float | None = None,
    times: ArrayLike | str | None = None,
    start_us: int | None = None,
    end_us: int | None = None,
    method: str = "spline",
    degree: int | None = None,
    knot_spacing_us: float | None = None,
    p: float | None = None,
    corridor: bool = True,
    quality: str = "standard",
    threshold: float | tuple[float, float] | None = None,
    ideal: bool | None = None,
    use_frames: bool = True,
    raw: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Survey a recording, and return its frames, each (H, W) float32, as a lazy iterable.

    source : a path, arrays or a `Recording`; see `open_events`
    fps : frames a second of recording, from the first event on; 30 unless `times` is given
    times : rising microseconds on the recording's own clock, or "frames" or "triggers"
    start_us, end_us : limits, both inclusive, counted from the first event
    method : "spline"; the paper's "lp" and "pocs"; or the baselines "linear" and "hold"
    degree : of the B-splines, 2 by default
    knot_spacing_us : even knots; by default they follow the events, about 10 ms apart or closer
    p, corridor : for "lp": the exponent (1), and whether silence bounds the spline
    quality : "fast", "standard" or "best"
    threshold : the step in natural-log intensity that fires an event, or (ON, OFF)
    ideal : trust every event, with no calibration and no anchor; a frame gives the start.
        By default, on for files that the ideal simulator wrote
    use_frames : False ignores the recording's own frames
    raw : natural-log intensity, with no tone curve
    threads : all cores by default; the frames do not depend on it
    """
    schedule = Schedule.checked(fps, times, start_us, end_us)
    curves = Method.checked(method, degree, knot_spacing_us, p, corridor)
    effort = QUALITIES[check_choice("--quality", quality, tuple(QUALITIES))]
    given = None if threshold is None else check_threshold(threshold)
    threads = thread_count(threads)
    recording = open_events(source)
    trusted = recording.ideal if ideal is None else ideal
    settings = Settings(curves, effort, given or recording.threshold, trusted, raw)
    found = survey(recording, progress)
    plan = Plan(recording, found, settings, use_frames)
    if trusted and ideal is None:
        plan.notes.insert(
            0, "an ideal sensor, as the file says; --no-ideal treats it as a real one"
        )
    instants = schedule.instants(recording, found.t_first, found.t_last, plan.notes)
    return Reconstruction(plan, instants, schedule.fps, threads, progress)
