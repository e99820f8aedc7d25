"""From the live engine's steps to pictures: the anchor, the splines, flow averaging and tone."""

import numpy as np

from evrecon.events import Array, Events
from evrecon.parallel import Workers
from evrecon.reconstruction.anchor import flow
from evrecon.reconstruction.anchor.correction import AnchoredPictures, Correction, sample_curves
from evrecon.reconstruction.anchor.fixed import despeckle
from evrecon.reconstruction.curves.fitting import fit_curves
from evrecon.reconstruction.curves.kinds import Hold
from evrecon.reconstruction.curves.rows import sort_into_rows
from evrecon.reconstruction.live.effort import LiveEffort
from evrecon.reconstruction.live.fixed import SlidingPasses
from evrecon.reconstruction.live.flicker import Steadier
from evrecon.reconstruction.live.learning import Calibration, Scene
from evrecon.reconstruction.live.moving import OPENING_STEPS, SlidingAnchor
from evrecon.reconstruction.live.steps import Step
from evrecon.reconstruction.live.tone import LiveTone
from evrecon.reconstruction.settings import Settings
from evrecon.reconstruction.survey.clock import Clock
from evrecon.reconstruction.survey.noise import while_still

KEPT_STEPS = 26


class Estimator:
    """A step is first added, which the anchor learns from, and is later shown.

    shown : the last step that was shown, whose picture is final
    """

    def __init__(
        self,
        shape: tuple[int, int],
        origin: int,
        settings: Settings,
        keep_flicker: bool,
        workers: Workers,
    ) -> None:
        self._shape, self._settings, self._workers = shape, settings, workers
        self._calibration, self._scene = Calibration(shape, settings.threshold), Scene(shape)
        self._steadier, self._keep_flicker = Steadier(shape, not keep_flicker), keep_flicker
        self._tone = LiveTone(settings.mean_threshold if settings.raw else None)
        self.shown, self._picture = Step.origin(origin, shape), np.zeros(shape, np.float32)
        self._steps = [self.shown]
        self._anchor: SlidingAnchor | SlidingPasses = SlidingAnchor(self.shown, self._picture)
        self._average = flow.RunningAverage()
        self._between: AnchoredPictures | None = None

    @property
    def last(self) -> Step:
        return self._steps[-1]

    @property
    def ahead(self) -> int:
        """The steps that were added and are not yet shown."""
        return self.last.number - self.shown.number

    @property
    def fixed(self) -> bool:
        return self._scene.fixed

    @property
    def thinning(self) -> float:
        return self._steadier.thinning

    @property
    def notes(self) -> list[str]:
        notes = []
        if rate := self._steadier.seen_hz:
            fate = "kept" if self._keep_flicker else "removed; --keep-flicker keeps it"
            notes.append(f"flicker at {rate:.0f} Hz is {fate}")
        if hot := int((~self._calibration.alive).sum()):
            notes.append(f"{hot} hot pixel{'s' * (hot > 1)}, filled in from the neighbours")
        return notes

    def add_step(self, events: Events, end: int, effort: LiveEffort) -> None:
        last, steps, scene, sensor = self.last, self._steps, self._scene, self._calibration
        steady = self._steadier.steadied(events, last.end, end, sensor.thresholds)
        tally = scene.tally(steady, end - last.end)
        sensor.learn(events, tally if steady is events else None)
        if scene.still:
            steady = Events.concatenate(list(while_still([steady], sensor.alive)))
        steps.append(last.followed_by(steady, end, sensor.alive))
        del steps[:-KEPT_STEPS]
        scene.judge_camera(steps[-1].change_since(steps[-3:][0], sensor.thresholds))
        kind = SlidingPasses if scene.fixed else SlidingAnchor
        if not isinstance(self._anchor, kind):
            anew = last.number < OPENING_STEPS
            since, picture = (steps[0], 0 * self._picture) if anew else (self.shown, self._picture)
            self._anchor, self._average = kind(since, picture), flow.RunningAverage()
        self._anchor.update(steps, sensor.thresholds, effort, self._workers)

    def show_next(self, effort: LiveEffort) -> None:
        k, anchor, workers = len(self._steps) - self.ahead, self._anchor, self._workers
        step, thresholds = self._steps[k], self._calibration.thresholds
        curves = self._curves(self._steps[k - 1 : k + 2] if effort.knots else [step], effort.knots)
        instants = np.array([step.start, step.end])
        values, counts = sample_curves(curves, instants, workers)
        picture = anchor.picture(step, thresholds)
        if effort.knots:
            picture += values[:, 1]
            picture -= Hold.sample(curves, instants[1:], 0, len(picture))[0][:, 0]
        flowing = effort.flow and min(self._shape) >= flow.SMALLEST_SIDE
        if flowing and isinstance(anchor, SlidingAnchor):
            picture = self._average.add(picture, workers)
            anchor.follow(self._average.flow)
        else:
            despeckle(picture)
        correction = Correction(instants, np.stack([self._picture, picture], 1) - values, counts)
        self._between = AnchoredPictures(curves, correction)
        self.shown, self._picture = step, picture
        self._tone.learn(picture, isinstance(anchor, SlidingPasses))

    def picture(self, t: int, later: Events) -> Array:
        """At an instant in the step shown, or after it, with the `later` events up to it."""
        shown, sensor = self.shown, self._calibration
        if self._between and t <= shown.end:
            picture = self._between.sample(np.array([t]), 0, self._shape[0])[:, 0]
        elif len(later) and not (self._scene.still or self._steadier.rate_hz):
            now = shown.followed_by(later, t, sensor.alive)
            picture = self._picture + now.change_since(shown, sensor.thresholds)
            despeckle(picture)
        else:
            picture = self._picture.copy()
        return self._tone.applied(picture)

    def _curves(self, steps: list[Step], knots: int) -> Hold:
        t = np.array([steps[0].start, *(step.end for step in steps)]) + 1
        places = np.arange(len(t), dtype=np.float64)
        clock = Clock(t, places, places * max(knots, 1), np.zeros(len(t), np.bool_))
        packets, workers = [step.events for step in steps], self._workers
        rows = sort_into_rows(packets, clock, self._calibration.thresholds, workers)
        if not knots:
            return Hold(rows, clock)
        return fit_curves(rows, clock, self._settings, np.zeros(self._shape, np.int8), workers)[0]
