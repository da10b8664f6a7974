"""The window test: `python dev.py window [BLENDER]`.

It installs the zip in a clean profile of a desktop Blender and runs `scenario.py` there.
BLENDER defaults to `blender` on the PATH. Screenshots go to build/window. On Linux without
a display it starts Xvfb. A launcher that runs Blender in a chroot must print that folder
when given `--root`.

With `--pictures` after BLENDER it runs `walkthroughs.py` instead, which needs the sample files
and ImageMagick, and writes the manual's pictures to docs/images.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

import extension  # noqa: E402
from checkout import SHARED_FILES  # noqa: E402

SAMPLES = ("characters/Wolf.glb", "cmu_01_01.bvh")


def chroot_of(launcher):
    if Path(launcher).stem.lower() == "blender":
        return Path("/")
    return Path(subprocess.check_output([launcher, "--root"], text=True).strip())


def start_screen(stack, folder):
    read, write = os.pipe()
    command = ["Xvfb", "-displayfd", str(write), "-screen", "0", "1600x1000x24", "-fbdir", folder]
    stack.callback(subprocess.Popen(command, pass_fds=[write], stderr=subprocess.DEVNULL).terminate)
    os.close(write)
    return f":{os.read(read, 16).decode().strip()}"


def keep_pictures(shots):
    """The viewport and its sidebar, without the rest of the window."""
    for shot in shots.glob("manual-*.png"):
        picture = extension.ROOT / "docs" / "images" / shot.name.removeprefix("manual-")
        crop = ["-crop", "1310x730+0+50", "+repage", "-colors", "255"]
        subprocess.run(["convert", shot, *crop, f"PNG8:{picture}"], check=True)


def main(launcher="blender", mode=""):
    if not shutil.which(launcher):
        sys.exit(f"{launcher} was not found. Give the path of a desktop Blender.")
    root, shots = chroot_of(launcher), extension.ROOT / "build" / "window"
    with ExitStack() as stack:
        temporary = None if root == Path("/") else root / "tmp"
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=temporary)))
        inside = Path("/") / folder.relative_to(root) if temporary else folder
        archive = inside / extension.build(folder).name
        pictures = mode == "--pictures"
        script = "walkthroughs.py" if pictures else "scenario.py"
        samples = [SHARED_FILES / name for name in SAMPLES if pictures]
        for file in (HERE / script, HERE / "hands.py", *samples):
            shutil.copy(file, folder)
        (folder / "profile").mkdir()
        environment = os.environ | {"BLENDER_USER_RESOURCES": str(inside / "profile")}
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            environment["DISPLAY"] = start_screen(stack, folder)

        def blender(*words):
            result = subprocess.run(
                [launcher, *map(str, words)],
                env=environment,
                text=True,
                timeout=900,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
            print(result.stdout)
            return result

        blender("-c", "extension", "install-file", "-r", "user_default", "--enable", archive)
        window = ["--enable-event-simulate", "--window-geometry", 0, 0, 1600, 1000]
        result = blender("-noaudio", *window, "--python", inside / script, "--", inside)
        shots.mkdir(parents=True, exist_ok=True)
        for shot in folder.glob("*.png"):
            shutil.copy(shot, shots)
        for shot in folder.glob("*.xwd") if shutil.which("convert") else ():
            subprocess.run(["convert", shot, shots / f"{shot.stem}.png"], check=True)
        # Blender only prints the errors of panels and overlays.
        if "scenario passed" not in result.stdout or "Traceback" in result.stdout:
            sys.exit("The window test failed.")
        if pictures:
            keep_pictures(shots)
            return
        analyzed = blender(
            "-c", "polar_transform", "analyze", inside / "sheared.blend", "--fail-on", "shear"
        )
        rekeyed = blender(
            "-c",
            "polar_transform",
            "rekey",
            inside / "sheared.blend",
            "-o",
            inside / "out.glb",
            "--space",
            "world",
        )
        if (analyzed.returncode, rekeyed.returncode) != (1, 0) or not (folder / "out.glb").exists():
            sys.exit("`blender -c polar_transform` failed.")
    print("The window test passed.")


if __name__ == "__main__":
    main(*sys.argv[1:])
