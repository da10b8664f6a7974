import os
import subprocess
import sys
import tomllib
import zipfile

import bpy
import extension
import pytest
from checkout import ROOT
from scenes import bake_keys, case_a, cube, key_count, run_python, shared_file, waves

USE_INSTALLED = """
import sys, bpy
sys.path.insert(0, sys.argv[2])
from pathlib import Path
from scenes import Recording, animated_frames, case_a, key_count, load, select
bpy.ops.wm.read_homefile(use_empty=True)
install = bpy.ops.extensions.package_install_files
install(filepath=sys.argv[1], repo="user_default", enable_on_install=True)
assert "bl_ext.user_default.polar_transform.operators.rekey" in sys.modules
child = case_a(animated=True)[1]
source = Recording(range(1, 11))
select(child)
bpy.ops.polar.rekey(space="WORLD")
source.assert_unmoved()
assert child.parent is None
keys = key_count(child)
bpy.ops.polar.clean(tolerance=0.05)
assert key_count(child) < keys and source.moved() <= 0.05
for path in sys.argv[3:]:
    bpy.ops.wm.read_homefile(use_empty=True)
    load(Path(path))
    source = Recording(animated_frames())
    bpy.ops.polar.rekey(space="WORLD")
    source.assert_unmoved()
    assert any("polar_stretch" in obj for obj in bpy.data.objects)
bpy.ops.preferences.addon_disable(module="bl_ext.user_default.polar_transform")
assert not dir(bpy.ops.polar) and not [name for name in dir(bpy.types) if name.startswith("POLAR_")]
print("installed and working", flush=True)
import os; os._exit(0)
"""


@pytest.mark.parametrize("names", [[], ["maya_child_pivots_7700_ascii.fbx"]])
def test_the_zip_works_in_a_clean_profile(names, tmp_path):
    files = list(map(shared_file, names))
    archive = extension.build(tmp_path)
    top_level = {name.split("/")[0] for name in zipfile.ZipFile(archive).namelist()}
    assert top_level == {
        "LICENSE",
        "README.md",
        "__init__.py",
        "blender_manifest.toml",
        "core",
        "operators",
        "ui",
    }
    (tmp_path / "profile").mkdir()
    profile = os.environ | {"BLENDER_USER_RESOURCES": str(tmp_path / "profile")}
    assert "installed and working" in run_python(
        USE_INSTALLED, archive, ROOT / "tests", *files, env=profile, cwd=tmp_path
    )


def test_a_script_that_registers_the_add_on_exits_cleanly():
    code = "import checkout, polar_transform; polar_transform.register(); print('registered')"
    assert "registered" in run_python(code, cwd=ROOT / "tests")


def test_the_core_needs_no_blender():
    code = "import sys, checkout, polar_transform.core; print('bpy' in sys.modules)"
    assert run_python(code, cwd=ROOT / "tests").strip() == "False"


def test_the_manifest_and_the_package_have_one_version():
    manifest, project = (
        tomllib.loads((ROOT / n).read_text()) for n in ("blender_manifest.toml", "pyproject.toml")
    )
    assert manifest["version"] == project["project"]["version"]


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
@pytest.mark.slow
def test_the_command_works_from_a_git_url_by_way_of_a_wheel(tmp_path):
    def pip(*words):
        subprocess.run(
            [sys.executable, "-m", "pip", *map(str, words), "-q", "--no-deps"], check=True
        )

    pip("wheel", f"git+{ROOT.as_uri()}", "--wheel-dir", tmp_path)
    pip("install", next(tmp_path.glob("*.whl")), "--target", tmp_path / "site")
    case_a()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"))
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = run_python("import polar_transform; print(polar_transform.__file__)", **outside)
    assert where.startswith(str(tmp_path))
    command = [tmp_path / "site" / "bin" / "polar-transform", "rekey", "in.blend", "-o", "out.glb"]
    subprocess.run(command, check=True, **outside)
    assert (tmp_path / "out.glb").stat().st_size > 1000

    bake_keys(box := cube(name="Baked"), "location", waves(0, 1.0))
    keys = key_count(box)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "baked.blend"))
    subprocess.run([command[0], "clean", "baked.blend", "-o", "few.blend"], check=True, **outside)
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "few.blend"))
    assert 0 < key_count(bpy.data.objects["Baked"]) < keys / 2
