import pytest

bpy = pytest.importorskip("bpy", reason="needs the bpy wheel: run `python dev.py test`")

import polar_transform  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def _add_on():
    polar_transform.register()
    yield
    polar_transform.unregister()


@pytest.fixture(autouse=True)
def _empty_scene():
    bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
