"""The events and the frames of a recording, both without its flicker."""

from dataclasses import replace

from evrecon.events import Array
from evrecon.reconstruction.flicker.detection import Flicker
from evrecon.reconstruction.flicker.exposures import fit_relighting
from evrecon.reconstruction.flicker.imbalance import count_in_parts, find_imbalance
from evrecon.reconstruction.flicker.steady import SteadyStream
from evrecon.reconstruction.frames.source import FrameSource
from evrecon.reconstruction.stream import Stream


def remove_flicker(
    recording: Stream, flicker: Flicker, hot: Array, frames: FrameSource | None
) -> tuple[Stream, FrameSource | None]:
    """`hot` is (H, W) bool, from the survey. The new stream needs a survey of its own."""
    steady = SteadyStream(recording, flicker, find_imbalance(count_in_parts(recording, flicker)))
    return steady, frames and replace(frames, relight=fit_relighting(steady, hot, frames))
