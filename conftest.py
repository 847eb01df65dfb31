"""Settings for the tests and for nbval."""

import os

from hypothesis import HealthCheck, settings

# With another backend the notebooks' figures would not be outputs, and nbval would miss them.
os.environ.pop("MPLBACKEND", None)
os.environ.pop("QPM_PROGRESS", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
