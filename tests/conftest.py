import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["EVRECON_NO_CACHE"] = "1"  # Also for child processes: no test touches the user's cache.

settings.register_profile("evrecon", derandomize=True, deadline=None, database=None)
settings.load_profile("evrecon")


@pytest.fixture(scope="session")
def test_data():
    """The folder of other people's data, with recordings/, scenes/ and videos/ inside."""
    folder = os.environ.get("EVRECON_TEST_DATA")
    if not folder:
        pytest.skip("EVRECON_TEST_DATA is not set")
    return Path(folder).resolve()
