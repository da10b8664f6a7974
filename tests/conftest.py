"""Makes the checkout importable as `polar_transform`, whatever its folder is called."""

import checkout  # noqa: F401
from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=300
)
settings.load_profile("seeded")
