"""Developer commands. Each makes the virtual environments that it needs, in .venvs."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# Each bpy wheel is built for one Python.
BLENDERS = {
    "4.2": ("3.11", "bpy==4.2.*"),
    "4.5": ("3.11", "bpy==4.5.*"),
    "5": ("3.13", "bpy>=5.1,<6"),
}
PREFERRED = ("4.5", "5", "4.2")


def run(*command: object, folder: Path = ROOT) -> None:
    if status := subprocess.run([str(part) for part in command], cwd=folder).returncode:
        sys.exit(status)


def quietly(*command: object) -> str:
    """Return the command's standard output. All else that it prints shows only if it fails."""
    result = subprocess.run([str(p) for p in command], cwd=ROOT, capture_output=True, text=True)
    if result.returncode:
        print(result.stdout, result.stderr, sep="", file=sys.stderr)
        sys.exit(result.returncode)
    return result.stdout


def output(*command: object) -> str:
    try:
        result = subprocess.run([str(part) for part in command], capture_output=True, text=True)
    except OSError:
        return ""
    return result.stdout.strip() if result.returncode == 0 else ""


def find_python(version: str) -> str:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [[sys.executable], [f"python{version}"], ["py", f"-{version}"]]
    candidates += [[str(path)] for path in pyenv.glob(f"versions/{version}.*/bin/python")]
    probe = f"import sys; print(sys.executable * sys.version.startswith('{version}.'))"
    return next(filter(None, (output(*command, "-c", probe) for command in candidates)), "")


def environment(name: str, python: str, *requirements: str) -> Path:
    """The Python of a virtual environment, which is made again when pyproject.toml changes."""
    folder = ROOT / ".venvs" / name
    program = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    recipe = (ROOT / "pyproject.toml").read_bytes() + repr((ROOT, requirements)).encode()
    stamp = folder / hashlib.sha256(recipe).hexdigest()[:16]
    if not stamp.exists():
        print(f"Setting up {folder.relative_to(ROOT)}, which takes a minute", flush=True)
        quietly(python, "-m", "venv", folder)
        quietly(program, "-m", "pip", "install", *requirements)
        stamp.touch()
    return program


def blender_python(blender: str) -> Path:
    version, wheel = BLENDERS[blender]
    python = find_python(version)
    if not python:
        sys.exit(f"Blender {blender} needs Python {version}, and none was found.")
    program = environment(f"bpy-{blender}", python, wheel, "--editable", ".[test]")
    if not output(program, "-c", "import bpy, os; print('loaded', flush=True); os._exit(0)"):
        sys.exit("bpy does not load. On Linux it needs the system libraries that .ci/run lists.")
    return program


def install_gltf_clients() -> None:
    """The validator, three.js and glTF-Transform, which the tests hold exported files against."""
    folder, wanted = (
        ROOT / ".venvs" / "node",
        (ROOT / "tests" / "node" / "package.json").read_text(),
    )
    stamp = folder / hashlib.sha256(wanted.encode()).hexdigest()[:16]
    if not (npm := shutil.which("npm")):
        print("Node.js was not found, so the tests that play glTF files are skipped.", flush=True)
    elif not stamp.exists():
        print(f"Setting up {folder.relative_to(ROOT)}", flush=True)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "package.json").write_text(wanted)
        quietly(npm, "install", "--prefix", folder, "--no-package-lock", "--ignore-scripts")
        stamp.touch()


def default_blender() -> str:
    for blender in PREFERRED:
        if find_python(BLENDERS[blender][0]):
            return blender
    sys.exit("bpy needs Python 3.11 (Blender 4.2, 4.5) or 3.13 (Blender 5); neither was found.")


def test(blenders: "list[str]", extra: "list[str]") -> None:
    install_gltf_clients()
    everything = "--all" in extra
    extra = [word for word in extra if word != "--all"]
    for blender in blenders:
        print(f"== Blender {blender}", flush=True)
        chosen = [] if everything else ["-m", "not slow"]
        workers = ["-n", min(os.cpu_count() or 1, 8), "--dist", "worksteal"]
        run(blender_python(blender), "-m", "pytest", "-q", *workers, *chosen, *extra)
    if not everything:
        print("`python dev.py test --all` adds the slow tests, and runs on every Blender.")


def lint(blenders: "list[str]", extra: "list[str]") -> None:
    python = environment("lint", find_python(BLENDERS[blenders[0]][0]), "--editable", ".[lint]")
    run(python, "-m", "ruff", "check", ".")
    run(python, "-m", "ruff", "format", "--check", ".")
    # These two name a package after its folder, and a checkout's can be called anything.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "polar_transform"
        for package in ("core", "operators", "ui"):
            shutil.copytree(ROOT / package, copy / package)
        for module in ("__init__.py", "dev.py"):
            shutil.copy(ROOT / module, copy)
        run(python, "-m", "mypy", copy, *extra)
        contracts = ["--no-cache", "--no-logo"]
        shutil.copy(ROOT / "pyproject.toml", folder)
        run(python.with_name("lint-imports"), *contracts, folder=Path(folder))


def demo(blenders: "list[str]", extra: "list[str]") -> None:
    print(
        quietly(blender_python(blenders[0]), "-m", "polar_transform.ui.cli", "demo", *extra), end=""
    )


def bench(blenders: "list[str]", extra: "list[str]") -> None:
    install_gltf_clients()
    for script in sorted((ROOT / "tests" / "benchmarks").glob("bench_*.py")):
        if not extra or script.stem.removeprefix("bench_") in extra:
            run(blender_python(blenders[0]), script)


def figure(blenders: "list[str]", extra: "list[str]") -> None:
    run(blender_python(blenders[0]), ROOT / "tests" / "benchmarks" / "draw_curves.py")


def build(blenders: "list[str]", extra: "list[str]") -> None:
    run(blender_python(blenders[0]), ROOT / "tests" / "extension.py", ROOT / "dist")


def window(blenders: "list[str]", extra: "list[str]") -> None:
    run(blender_python(blenders[0]), ROOT / "tests" / "window" / "drive.py", *extra)


def main() -> None:
    commands = {task.__name__: task for task in (demo, test, lint, bench, figure, build, window)}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="`test --all` runs every test on every Blender. Other arguments are passed on.",
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("--blender", action="append", choices=BLENDERS, help="may be repeated")
    arguments, extra = parser.parse_known_args()
    blenders = arguments.blender or (list(PREFERRED) if "--all" in extra else [default_blender()])
    commands[arguments.command](blenders, extra)


if __name__ == "__main__":
    main()
