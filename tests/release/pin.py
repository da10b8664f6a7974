"""Writes what the tests hold a release to: `python pin.py CHECKOUT`, with a bpy wheel.

CHECKOUT is a clone at the released commit, and its code does the work. Run it on Blender 4.2 and
on 4.5, because actions are stored differently from 4.4 on. Add the commit to `RELEASES` first.
"""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

HERE, RELEASED = Path(__file__).resolve().parent, Path(sys.argv[1])
sys.path.insert(0, str(HERE.parent))


def main():
    import checkout  # noqa: F401  (First, so that nothing loads it later, over the release.)

    runpy.run_path(str(RELEASED / "tests" / "checkout.py"))
    import bpy
    import interface
    import numpy as np
    import polar_transform
    from polar_transform.ui.cli import build_parser
    from stored_scenes import RELEASES, motion

    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], cwd=RELEASED)
    folder = HERE / commit.decode().strip()
    folder.mkdir(exist_ok=True)
    polar_transform.register()
    described = interface.described(build_parser("polar-transform"))
    lines = [
        f'"{part} {name}": {json.dumps(entry)}'
        for part, entries in described.items()
        for name, entry in entries.items()
    ]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    os.chdir(folder)
    for name, (build, operator, options) in RELEASES[folder.name].items():
        stem = f"{name}-{bpy.app.version[0]}.{bpy.app.version[1]}"
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        build()
        source = motion()
        getattr(bpy.ops.polar, operator)(**options)
        for library in bpy.data.libraries:
            library.filepath = f"//{Path(library.filepath).name}"
        # A .blend remembers where it was saved, so it is written without its path.
        bpy.data.libraries.write(
            f"{stem}.blend", {*bpy.data.scenes, *bpy.data.actions}, compress=True
        )
        np.savez_compressed(stem, source=source, result=motion(".polar" * (name == "cleaned")))


if __name__ == "__main__":
    main()
    sys.stdout.flush()
    os._exit(0)  # The bpy wheel can hang as it shuts down.
