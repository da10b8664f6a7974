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


def keep_to_one_core():
    """Blender then runs on one thread, and gives the same answer each time that it is asked.

    With more, a scene with drivers can show a value of the frame before, even without the add-on.
    """
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])


keep_to_one_core()
if "bpy" not in sys.modules and importlib.util.find_spec("bpy") is None:
    collect_ignore = ["operators", "release", "ui"]


@pytest.fixture(scope="session")
def _add_on():
    import bpy
    import polar_transform

    @bpy.app.handlers.persistent
    def point_context_at_the_open_scene(*_):
        """In Blender 4.2, reading this makes the scene the owner of `bpy.context` for good.

        Rigify reads it. In a later file, the glTF exporter would then write to the freed scene.
        """
        assert bpy.context.layer_collection

    if bpy.app.version < (4, 5):
        bpy.app.handlers.load_post.append(point_context_at_the_open_scene)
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
