"""The surveys of a recording and of the streams made from it, by way of the cache."""

from dataclasses import replace

from evrecon.cache.shelf import Shelf
from evrecon.events import Progress
from evrecon.formats import Recording
from evrecon.formats.emptiness import EmptyError
from evrecon.formats.rate import ENTRY, RateWatch
from evrecon.reconstruction.flicker.detection import Flicker, FlickerWatch
from evrecon.reconstruction.stream import Stream
from evrecon.reconstruction.survey.counting import Survey, survey


def first_survey(
    recording: Recording,
    progress: Progress | None,
    threads: int = 1,
    thinning: int = 1,
    counter: RateWatch | None = None,
) -> tuple[Survey, Flicker | None]:
    """It leaves the recording scanned. Any pass also feeds `counter`, or one for the cache.

    So the viewer, which needs the event rate, opens at once after any other survey.
    """

    def look() -> tuple[Survey, Flicker | None]:
        own = counter or (RateWatch(recording) if recording.shelf.lacks(ENTRY) else None)
        watch = FlickerWatch(own or recording)
        try:
            found = survey(watch, progress, threads, thinning)
        except EmptyError:
            raise EmptyError.of(recording.name, recording.warnings) from None
        if own and not counter:
            own.rate()
        return found, watch.flicker

    shelf = recording.shelf.under(f"thinning {thinning}")
    found, flicker = shelf.keep("survey", look)
    recording.scan(progress)
    return replace(found, shelf=shelf), flicker


def survey_again(
    stream: Stream, shelf: Shelf, progress: Progress | None, threads: int = 1, thinning: int = 1
) -> Survey:
    """Of a stream that is made from a recording, and has a shelf of its own."""
    found = shelf.keep("survey", lambda: survey(stream, progress, threads, thinning))
    return replace(found, shelf=shelf)
