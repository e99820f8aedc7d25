"""The events and the frames of a recording, both without its flicker."""

from dataclasses import replace

from evrecon.reconstruction.flicker.detection import Flicker
from evrecon.reconstruction.flicker.exposures import fit_relighting
from evrecon.reconstruction.flicker.imbalance import count_in_parts, find_imbalance
from evrecon.reconstruction.flicker.steady import SteadyStream
from evrecon.reconstruction.frames.source import FrameSource
from evrecon.reconstruction.stream import Stream
from evrecon.reconstruction.survey.counting import Survey


def remove_flicker(
    recording: Stream, flicker: Flicker, survey: Survey, frames: FrameSource | None
) -> tuple[Stream, FrameSource | None]:
    """The new stream needs a survey of its own."""
    imbalance = survey.shelf.keep(
        "imbalance", lambda: find_imbalance(count_in_parts(recording, flicker))
    )
    steady = SteadyStream(recording, flicker, imbalance)
    if frames is None:
        return steady, None
    relight = frames.shelf(survey).keep(
        "relighting", lambda: fit_relighting(steady, survey.hot, frames)
    )
    return steady, replace(frames, relight=relight)
