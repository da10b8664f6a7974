"""Makes the checkout importable as `polar_transform`, whatever its folder is called."""

import atexit
import os
import sys

import checkout  # noqa: F401
from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=300
)
settings.load_profile("seeded")


def pytest_sessionfinish(session):
    """The bpy wheel can crash (4.2) or hang (4.5) as it shuts down, and the result is lost."""

    def leave():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(session.exitstatus))

    if "bpy" in sys.modules:
        atexit.register(leave)
