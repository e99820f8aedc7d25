"""The viewer of one recording, put together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from evrecon.viewer.exports import Exports
from evrecon.viewer.routes import Questions
from evrecon.viewer.server import serving
from evrecon.viewer.session import Session


@contextmanager
def viewing(session: Session, reading: list[str], port: int = 0) -> Iterator[str]:
    """Serve a session, loaded or not, and give the URL. See `Exports` for `reading`."""
    with (
        closing(Exports(session, reading)) as exports,
        closing(Questions(session)) as questions,
        closing(session),
        serving(questions.routes() + exports.routes(), port) as url,
    ):
        yield url
