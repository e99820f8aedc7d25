"""The events and the frames of a recording, both without its flicker."""

from dataclasses import replace

from evrecon.reconstruction.flicker.detection import Flicker
from evrecon.reconstruction.flicker.exposures import fit_relighting
from evrecon.reconstruction.flicker.pixels import find_imbalance
from evrecon.reconstruction.flicker.steady import SteadyStream
from evrecon.reconstruction.frames.source import FrameSource
from evrecon.reconstruction.stream import Stream
from evrecon.reconstruction.survey.counting import Survey


def remove_flicker(
    recording: Stream, flicker: Flicker, survey: Survey, frames: FrameSource | None
) -> tuple[Stream, FrameSource | None]:
    """`survey` is that of the recording as it is. The new stream needs one of its own."""
    steady = SteadyStream(recording, flicker, find_imbalance(survey.counts))
    return steady, frames and replace(frames, relight=fit_relighting(steady, survey.hot, frames))
