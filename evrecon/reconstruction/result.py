"""The lazy result of `reconstruct`."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing

import numpy as np

from evrecon.events import Array, Frame, Progress
from evrecon.formats import Recording
from evrecon.reconstruction.colour import Site, merge_sites
from evrecon.reconstruction.plan import Plan
from evrecon.reconstruction.stitching import Batch, Drawn, make_batches

STAGE = "reconstructing"
FALLBACK_CAUSES = {"lp": "ADMM did not converge", "pocs": "events were too sparse for pocs"}

Drawer = Callable[[Plan, list[Batch]], Generator[Drawn, None, None]]


class Reconstruction:
    """Frames that are computed while they are iterated over. `reconstruct` makes one.

    times : int64, the instant of each frame
    fps : frames a second of recording, or None if the instants were listed
    raw : whether the frames hold log intensity, and not display values from 0 to 1
    recording : the source
    """

    def __init__(
        self,
        recording: Recording,
        plans: list[Plan],
        times: Array,
        fps: float | None,
        notes: list[str],
        view: bool,
        drawer: Drawer,
        progress: Progress | None,
    ) -> None:
        self.recording, self.times, self.fps = recording, times, fps
        self.raw = plans[0].settings.raw
        self._plans, self._notes, self._view = plans, notes, view
        self._drawer, self._progress = drawer, progress
        self._fallen = {plan: np.zeros(plan.steps.shape[:2], np.bool_) for plan in plans}

    @property
    def notes(self) -> list[str]:
        """What was assumed, one line each. Complete after the last frame."""
        if not (cause := FALLBACK_CAUSES.get(self._plans[0].settings.method.name)):
            return list(self._notes)
        fallen = sum(int(mask.sum()) for mask in self._fallen.values())
        pixels = f"{fallen:,} of {self.recording.width * self.recording.height:,} pixels"
        return [*self._notes, f"the default spline for {pixels}, at some time, where {cause}"]

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Generator[Frame, None, None]:
        report = self._progress or (lambda stage, share: None)
        report(STAGE, 0.0)
        with ExitStack() as stack:
            planes = [stack.enter_context(closing(self._pictures(plan))) for plan in self._plans]
            pictures = planes[0] if len(planes) == 1 else self._in_colour(planes)
            frames: Iterator[Frame] = (
                Frame(int(t), p) for t, p in zip(self.times, pictures, strict=True)
            )
            if self._view:
                from evrecon.reconstruction.view import beside_events

                interval = np.median(np.diff(self.times)) if len(self) > 1 else np.inf
                frames = beside_events(frames, self.recording, float(interval))
            for done, frame in enumerate(frames, 1):
                yield frame
                report(STAGE, done / len(self))

    def _pictures(self, plan: Plan) -> Generator[Array, None, None]:
        batches = make_batches(plan.windows, self.times + plan.delay_us, plan.steps[..., 0].size)
        with closing(self._drawer(plan, batches)) as drawn:
            for pictures, fallen in drawn:
                self._fallen[plan] |= fallen
                yield from pictures

    def _in_colour(self, planes: list[Generator[Array, None, None]]) -> Iterator[Array]:
        sites = [plan.recording for plan in self._plans if isinstance(plan.recording, Site)]
        for four in zip(*planes, strict=True):
            picture = merge_sites(four, sites)
            yield picture if self.raw else np.clip(picture, 0, 1, out=picture)
