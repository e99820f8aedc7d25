"""From the survey and the settings to the jobs: one for each window."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from evrecon.events import LOG_OFFSET, Array, Frame
from evrecon.reconstruction.calibration import calibrated_steps, uniform_steps
from evrecon.reconstruction.guide import FrameSource, Guide
from evrecon.reconstruction.guided import Guidance
from evrecon.reconstruction.ledger import Ledger, SlidingSum
from evrecon.reconstruction.settings import DEFAULT_THRESHOLD, Settings
from evrecon.reconstruction.stream import Stream
from evrecon.reconstruction.survey import Survey
from evrecon.reconstruction.timeline import KNOTS_A_STEP, Window, cut_windows, make_clock
from evrecon.reconstruction.tone import CameraTone, RawTone, Tone
from evrecon.reconstruction.window import Job
from evrecon.video.levels import to_grey


class Plan:
    """The windows of a whole recording, and what they have in common.

    steps : (H, W, 2) float32, what each pixel's OFF and ON events add, in mean thresholds
    delay_us : how much later than a frame's time the events show the same thing
    """

    def __init__(
        self,
        recording: Stream,
        survey: Survey,
        settings: Settings,
        frames: FrameSource | None,
        notes: list[str],
    ) -> None:
        self.recording, self.notes = recording, notes
        effort = settings.effort.on(recording.width * recording.height)
        settings = replace(settings, effort=effort)
        self._first = next(frames.pick([0])) if frames and settings.ideal else None
        self._guide = None
        if frames and not settings.ideal:
            self._guide = Guide.checked(recording, survey, frames, notes)
        self.uses_frames = bool(self._first or self._guide)
        response = self._guide.response if self._guide else None
        if response and settings.threshold is None:
            settings = replace(settings, threshold=response.per_event)
        self.settings, self.delay_us = settings, response.delay_us if response else 0
        self._offset = response.offset if response else LOG_OFFSET
        self.steps = self._calibrate(survey)
        self._start = min(survey.t_first, self._first.t) if self._first else survey.t_first
        clock = make_clock(
            survey,
            ideal=settings.ideal,
            hurry=1 if settings.ideal else effort.hurry,
            start=self._start,
            knots_a_step=KNOTS_A_STEP if settings.ideal else effort.knots,
            knot_us=settings.method.knot_us,
        )
        self.windows = cut_windows(clock, effort.steps, effort.overlap)
        self._tone = self._fixed_tone()
        if self._tone and settings.threshold is None:
            notes.append(f"a threshold of {DEFAULT_THRESHOLD}; --threshold sets it")
        if settings.ideal and not self._first:
            notes.append("a flat first picture, since no frame gives it")
        if (still := np.diff(clock.t)[clock.still[:-1]].sum() / 1e6) >= 0.1:
            notes.append(f"the scene stands still for {still:.1f} s, where noise is left out")

    def jobs(self, numbers: Iterable[int]) -> Iterator[Job]:
        """The jobs of these windows, which must be in order."""
        windows = (self.windows[i] for i in numbers)
        if self.settings.ideal:
            return self._ideal_jobs(windows)
        if self._guide:
            return self._guided_jobs(windows, self._guide.times)
        return (Job(window, self.settings, None, self._tone) for window in windows)

    def frames_for(self, batches: list[Array]) -> Iterator[list[Frame]]:
        """The frames, if any, that guide each batch of times."""
        return self._guide.around(batches) if self._guide else repeat([], len(batches))

    def _ideal_jobs(self, windows: Iterable[Window]) -> Iterator[Job]:
        first: Array = np.zeros(self.steps.shape[:2], np.float32)
        if self._first:
            earlier = SlidingSum(self.recording, self.steps).over(self._start, self._first.t)
            grey = np.maximum(to_grey(self._first.image), 0)
            first = np.log(grey + LOG_OFFSET) / self.settings.mean_threshold - earlier.level
        ledger = Ledger(self.recording, self.steps, self._start, first)
        for window in windows:
            yield Job(window, self.settings, ledger.before(window.start), self._tone)

    def _guided_jobs(self, windows: Iterable[Window], times: Array) -> Iterator[Job]:
        past, future = (SlidingSum(self.recording, self.steps) for _ in range(2))
        common = self.settings.mean_threshold, self._offset, self.settings.effort.flow
        for window in windows:
            earlier, later = times[times <= window.start], times[times >= window.end]
            before = past.over(earlier[-1] if len(earlier) else window.start, window.start)
            after = future.over(window.end, later[0] if len(later) else window.end)
            yield Job(window, self.settings, None, self._tone, Guidance(*common, before, after))

    def _fixed_tone(self) -> Tone | None:
        unit = 1.0 if self._guide else self.settings.mean_threshold
        if self.settings.raw:
            return RawTone(unit)
        return CameraTone(unit, self._offset) if self._guide or self._first else None

    def _calibrate(self, survey: Survey) -> Array:
        threshold = self.settings.threshold
        if self.settings.ideal:
            return uniform_steps(survey.counts.shape[:2], *(threshold or (1, 1)))
        on_share = threshold[1] / sum(threshold) if threshold else None
        steps = calibrated_steps(survey.counts, on_share)
        if hot := int((steps[..., 1] == 0).sum()):
            self.notes.append(f"{hot} hot pixel{'s' * (hot > 1)}, filled in from the neighbours")
        return steps
