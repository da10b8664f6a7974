"""Loads the checkout as `polar_transform`, and gives each test outside core/ an empty Blender."""

import atexit
import importlib.util
import os
import sys

import checkout
import pytest
from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=300
)
settings.load_profile("seeded")

if "bpy" not in sys.modules and importlib.util.find_spec("bpy") is None:
    collect_ignore = ["operators", "release", "ui"]


@pytest.fixture(scope="session")
def _add_on():
    import polar_transform

    polar_transform.register()
    yield
    polar_transform.unregister()


@pytest.fixture(autouse=True)
def _empty_scene(request):
    if not request.path.is_relative_to(checkout.ROOT / "tests" / "core"):
        import bpy

        request.getfixturevalue("_add_on")
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)


def pytest_sessionfinish(session):
    """The bpy wheel can crash (4.2) or hang (4.5) as it shuts down, and the result is lost."""

    def leave():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(session.exitstatus))

    if "bpy" in sys.modules:
        atexit.register(leave)


def pytest_collection_modifyitems(items):
    """Late in a run, something in Blender 4.2 sets update flags in memory that was freed.

    The cause is not known. It has landed in the long curves of these tests, so they run first.
    """
    items.sort(key=lambda item: "test_few_keys_stay_within_the_tolerance" not in item.name)
