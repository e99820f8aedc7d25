"""A window's pictures when frames guide them: gathers what `fusion` needs, at any instants."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evrecon.events import Array, Frame
from evrecon.parallel import Workers
from evrecon.reconstruction.anchored import AnchoredPictures
from evrecon.reconstruction.cells import CLIPPED_HIGH, CLIPPED_LOW
from evrecon.reconstruction.fusion import Key, Moment, fuse, unclip
from evrecon.reconstruction.ledger import Stretch
from evrecon.reconstruction.rows import ROWS_A_TASK
from evrecon.video.levels import white_of

F32 = np.float32

EXPOSURE_SAMPLES = 16


class Guidance(NamedTuple):
    """before, after : the events from the last frame before the window to its start, and from its
    end to the next frame"""

    threshold: float
    offset: float
    warp: bool
    before: Stretch
    after: Stretch


@dataclass(frozen=True, eq=False)
class GuidedPictures:
    pictures: AnchoredPictures
    guidance: Guidance

    def draw(self, times: Array, frames: list[Frame], workers: Workers) -> Array:
        """(n, H, W) or (n, H, W, 3) natural-log intensity, given the frames around those times."""
        frame_times = np.array([frame.t for frame in frames])
        seen = self._moments(frame_times, workers)
        keys = workers.map(lambda i: self._key(frames[i], seen[i]), range(len(frames)))
        out = np.empty((len(times), *frames[0].image.shape), F32)
        moments = self._moments(times, workers)

        def draw_one(n: int) -> None:
            after = int(np.searchsorted(frame_times, times[n], "right"))
            near = keys[max(after - 1, 0) : after + 1]
            picture = fuse(moments[n], near, self.guidance.threshold, self.guidance.warp)
            out[n] = picture.reshape(out.shape[1:])

        workers.map(draw_one, range(len(times)))
        return out

    def _moments(self, times: Array, workers: Workers) -> list[Moment]:
        pictures, (start, end) = self.pictures, self.pictures.instants[[0, -1]]
        height, _, width = pictures.correction.shape
        curve, count, alone = np.empty((3, len(times), height, width), F32)
        inside = np.clip(times, start, end)

        def sample_rows(top: int, bottom: int) -> None:
            values, counts = pictures.curves.sample(inside, top, bottom)
            curve[:, top:bottom], count[:, top:bottom] = (
                values.swapaxes(0, 1),
                counts.swapaxes(0, 1),
            )
            pictures.correct(inside, top, counts, values)
            alone[:, top:bottom] = values.swapaxes(0, 1)

        workers.over(height, ROWS_A_TASK, sample_rows)
        for beyond, stretch, sign in (
            (times < start, self.guidance.before, -1),
            (times > end, self.guidance.after, 1),
        ):
            curve[beyond] += sign * stretch.level
            alone[beyond] += sign * stretch.level
            count[beyond] += sign * stretch.events
        curve *= F32(self.guidance.threshold)
        alone *= F32(self.guidance.threshold)
        arrays = curve[..., None], count[..., None], alone[..., None]
        return [Moment(int(t), *parts) for t, *parts in zip(times, *arrays, strict=True)]

    def _key(self, frame: Frame, moment: Moment) -> Key:
        grey = np.atleast_3d(np.divide(frame.image, white_of(frame.image.dtype), dtype=F32))
        picture = np.log(np.maximum(grey, 0) + F32(self.guidance.offset))
        if frame.exposure_us:
            picture += self._sharpening(frame, len(grey))[..., None]
        picture = unclip(picture, grey <= CLIPPED_LOW, grey >= CLIPPED_HIGH, moment.alone)
        return Key(frame.t, picture, moment.curve, moment.events)

    def _sharpening(self, frame: Frame, height: int) -> Array:
        """A frame is the mean light of its exposure; this takes its log to mid-exposure."""
        shares = (np.arange(EXPOSURE_SAMPLES + 1) + 0.5) / (EXPOSURE_SAMPLES + 1) - 0.5
        times = frame.t + np.round(shares * frame.exposure_us).astype(np.int64)
        values = self.pictures.sample(np.clip(times, *self.pictures.instants[[0, -1]]), 0, height)
        change = (values - values[:, EXPOSURE_SAMPLES // 2, None]) * F32(self.guidance.threshold)
        return np.asarray(-np.log(np.exp(np.clip(change, -20, 20)).mean(1)))
