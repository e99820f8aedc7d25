"""From the survey and the settings to the jobs: one for each window."""

from collections.abc import Iterable, Iterator

import numpy as np

from evrecon.events import LOG_OFFSET, Array
from evrecon.formats import Recording
from evrecon.reconstruction.calibration import calibrated_steps, uniform_steps
from evrecon.reconstruction.ledger import Ledger
from evrecon.reconstruction.settings import DEFAULT_THRESHOLD, Settings
from evrecon.reconstruction.survey import Survey
from evrecon.reconstruction.timeline import cut_windows, make_clock
from evrecon.reconstruction.tone import CameraTone, RawTone, Tone
from evrecon.reconstruction.window import Job
from evrecon.video.levels import to_grey


class Plan:
    """The windows of a whole recording, and what they have in common.

    steps : (H, W, 2) float32, what each pixel's OFF and ON events add, in mean thresholds
    """

    def __init__(
        self, recording: Recording, survey: Survey, settings: Settings, use_frames: bool
    ) -> None:
        self.recording, self.settings = recording, settings
        self.notes: list[str] = []
        self.steps = self._calibrate(survey)
        self._frame = next(recording.frames(), None) if settings.ideal and use_frames else None
        self._start = min(survey.t_first, self._frame.t) if self._frame else survey.t_first
        clock = make_clock(
            survey, ideal=settings.ideal, start=self._start, knot_us=settings.method.knot_us
        )
        self.windows = cut_windows(clock, *settings.effort.window_steps(self.steps[..., 0].size))
        self._tone: Tone | None = None
        if settings.raw or self._frame:
            self._tone = (RawTone if settings.raw else CameraTone)(settings.mean_threshold)
            if settings.threshold is None:
                self.notes.append(f"a threshold of {DEFAULT_THRESHOLD}; --threshold sets it")
        if not settings.ideal and use_frames and len(recording.frame_times()):
            self.notes.append("events alone; the camera's frames serve only --ideal")
        if settings.ideal and not self._frame:
            self.notes.append("a flat first picture, since no frame gives it")
        if (still := np.diff(clock.t)[clock.still[:-1]].sum() / 1e6) >= 0.1:
            self.notes.append(f"the scene stands still for {still:.1f} s, where noise is left out")

    def jobs(self, numbers: Iterable[int]) -> Iterator[Job]:
        """The jobs of these windows, which must be in order."""
        if not self.settings.ideal:
            yield from (Job(self.windows[i], self.settings, None, self._tone) for i in numbers)
            return
        first: Array = np.zeros(self.steps.shape[:2], np.float32)
        if self._frame:
            earlier = Ledger(self.recording, self.steps, self._start, first).before(self._frame.t)
            grey = np.maximum(to_grey(self._frame.image), 0)
            first = np.log(grey + LOG_OFFSET) / self.settings.mean_threshold - earlier.level
        ledger = Ledger(self.recording, self.steps, self._start, first)
        for i in numbers:
            opening = ledger.before(self.windows[i].start)
            yield Job(self.windows[i], self.settings, opening, self._tone)

    def _calibrate(self, survey: Survey) -> Array:
        threshold = self.settings.threshold
        if self.settings.ideal:
            return uniform_steps(survey.counts.shape[:2], *(threshold or (1, 1)))
        steps = calibrated_steps(
            survey.counts, threshold[1] / sum(threshold) if threshold else None
        )
        if hot := int((steps[..., 1] == 0).sum()):
            self.notes.append(f"{hot} hot pixel{'s' * (hot > 1)}, filled in from the neighbours")
        return steps
