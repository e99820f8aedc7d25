import pytest

from evrecon.parallel import Workers
from tests.reconstruction import scenes


@pytest.fixture(scope="session")
def film():
    return scenes.orbit(scenes.shapes())


@pytest.fixture(scope="session")
def ideal(film):
    """Five seconds, which is several windows."""
    return scenes.events_of(film, 5_000_000)


@pytest.fixture(scope="session")
def real(film):
    """The same from a sensor with mismatch and noise."""
    events = scenes.events_of(film, 5_000_000, mismatch=0.15)
    return scenes.merged(events, scenes.noise(0, 5_000_000, 0.2, 64, 48))


@pytest.fixture
def workers():
    with Workers(2) as pool:
        yield pool
