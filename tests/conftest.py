import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """Outside data: a folder that holds nlevp/ and inputs/."""
    folder = os.environ.get("QPM_TEST_DATA")
    if not folder:
        pytest.skip("set QPM_TEST_DATA to a folder that holds nlevp/ and inputs/")
    return Path(folder)
