import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Outside data: a folder that holds nlevp/ and inputs/."""
    folder = os.environ.get("QPM_TEST_DATA")
    if not folder:
        pytest.skip("set QPM_TEST_DATA to a folder that holds nlevp/ and inputs/")
    return Path(folder)
