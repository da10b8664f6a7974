"""The command line's arguments and exit codes. Nothing here needs Blender."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from enum import IntEnum
from pathlib import Path
from typing import NoReturn

GLTF_SUFFIXES = (".glb", ".gltf")
USD_SUFFIXES = (".usd", ".usda", ".usdc", ".usdz")
SCENE_SUFFIXES = (".blend", ".fbx", *GLTF_SUFFIXES, *USD_SUFFIXES, ".abc", ".bvh")
KINDS = (
    "broken_rig",
    "not_finite",
    "shear",
    "lost_in_export",
    "collapsed",
    "flip",
    "mirror",
    "import_scale",
    "drift",
    "non_unit",
    "dense_keys",
)


class Exit(IntEnum):
    OK = 0
    FINDINGS = 1
    USAGE = 2
    FILE = 3
    REFUSED = 4
    INTERNAL = 5
    CRASHED = 6
    INTERRUPTED = 130


class Failure(Exception):
    def __init__(self, code: Exit, message: str) -> None:
        super().__init__(message)
        self.code = code


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise Failure(Exit.USAGE, message)


def build_parser(program: str) -> ArgumentParser:
    parser = _Parser(
        prog=program,
        description="Find and fix transforms in .blend, FBX, glTF, USD, Alembic and BVH files.",
        epilog="Exit codes: 0 done, 1 findings (with --fail-on), 2 usage, 3 a file cannot be "
        "read or written, 4 refused, 5 internal error, 6 Blender crashed, 130 interrupted.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, output: str = "the scene to write") -> ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary)
        own.add_argument(
            "-o", "--output", type=Path, help=output, required=name not in ("analyze", "demo")
        )
        own.add_argument("--json", action="store_true", help="print the report as JSON")
        if name != "demo":
            own.add_argument("input", type=Path, nargs="+", metavar="INPUT")
            text = "make OUTPUT a folder of such files, as it is for several inputs"
            own.add_argument("--format", type=_suffix, metavar="SUFFIX", help=text)
            own.add_argument("--jobs", type=_count, default=1, help="work on so many files at once")
            own.add_argument("--overwrite", action="store_true", help="allow OUTPUT to be INPUT")
            own.add_argument("--fps", type=_frame_rate, help="frame rate for glTF and Alembic (24)")
        return own

    analyze = command("analyze", "list what is wrong", "a file for the JSON report")
    analyze.add_argument(
        "--fail-on",
        type=_kinds,
        default=(),
        metavar="KINDS",
        help=f"exit with 1 on these, comma-separated: any, {', '.join(KINDS)}",
    )
    rekey = command("rekey", "bake to editable keys, keeping shear")
    _choice(rekey, "--source", "FRAMES", "KEYS", "CURRENT")
    _choice(rekey, "--interpolation", "SMOOTH", "LINEAR")
    _choice(rekey, "--rotation", "QUATERNION", "EULER")
    rekey.add_argument("--tolerance", type=float, default=0.0, help="end in few smooth keys")
    rekey.add_argument("--step", type=float, default=1.0)
    clean = command("clean", "reduce baked keys within a distance")
    clean.add_argument("--tolerance", type=float, help="default: suits the size of each hierarchy")
    _choice(clean, "--actions", "ALL", "ACTIVE")
    _choice(clean, "--constraints", "BAKE", "KEEP")
    _choice(clean, "--curves", "FEWEST", "SMOOTH", "POSES")
    text = "take out wobbles shorter than this many frames"
    clean.add_argument("--smoothing", type=float, default=0.0, help=text)
    clean.add_argument("--whole-frames", action="store_true", help="put no key between frames")
    clean.add_argument("--shape-keys", action="store_true", help="clean shape keys too")
    for baking in (rekey, clean):
        baking.add_argument("--frame-start", type=float)
        baking.add_argument("--frame-end", type=float)
        _choice(baking, "--space", "LOCAL", "WORLD")
        baking.add_argument(
            "--stretch",
            type=str.upper,
            choices=("CHANNELS", "HIERARCHY", "DISCARD"),
            help="default: CHANNELS for .blend; other formats get helper parents",
        )
        baking.add_argument(
            "--force", action="store_true", help="accept movement that the check finds"
        )
    renormalize = command("renormalize", "take out drift")
    renormalize.add_argument("--threshold", type=float, default=1e-3)
    _choice(renormalize, "--method", "POLAR", "KEEP_AXIS")
    _choice(renormalize, "--axis", "AUTO", "X", "Y", "Z")
    renormalize.add_argument("--rigid", action="store_true", help="also above the threshold")
    apply = command("apply", "put static rotation and scale into the data, correcting every clip")
    apply.add_argument("--force", action="store_true", help="accept movement that the check finds")
    for changing in (rekey, clean, renormalize, apply):
        text = "default: ACTION for .blend, or else HIDDEN"
        changing.add_argument("--backup", type=str.upper, choices=("ACTION", "HIDDEN"), help=text)
    export = command("export", "write another format, with shear and every clip")
    for writing in (rekey, clean, renormalize, apply, export):
        _add_character_steps(writing)
        flags = ["--tolerance"] * (writing is export) + ["--export-tolerance"]
        text = "in glTF, take out keys within this distance"
        writing.add_argument(*flags, dest="export_tolerance", type=float, default=0.0, help=text)
        writing.add_argument("--selected", action="store_true", help="export only the selection")
        writing.add_argument("--deform-only", action="store_true", help="export only deform bones")
        text = "default: SEPARATE, a clip for each action"
        writing.add_argument("--clips", type=str.upper, choices=("SEPARATE", "SCENE"), help=text)
        text = "do not write this clip; may be repeated"
        writing.add_argument("--leave-out", action="append", default=[], metavar="CLIP", help=text)
        writing.add_argument("--from-zero", action="store_true", help="start each clip at time 0")
        text = "in FBX, give the top nodes scale 1"
        writing.add_argument("--scale-one", action="store_true", help=text)
        text = "in glTF and FBX, write custom properties"
        writing.add_argument("--custom-properties", action="store_true", help=text)
        text = "a preset saved in Blender's FBX export dialog"
        writing.add_argument("--fbx-preset", default="", metavar="NAME", help=text)
    demo = command("demo", "compare Re-key with Bake Action", "a folder")
    demo.set_defaults(output=Path("demo-output"))
    return parser


def _add_character_steps(command: ArgumentParser) -> None:
    steps = command.add_argument_group("steps before the command's own, in this order")
    text = "add the animation of FBX, glTF and BVH files to the armature"
    steps.add_argument("--add-clips", type=Path, nargs="+", default=[], metavar="FILE", help=text)
    steps.add_argument("--apply", action="store_true", help="apply static rotation and scale")
    steps.add_argument("--copy-shared", action="store_true", help="also to shared meshes")
    text = "point bones at their children, or rest in the present pose"
    steps.add_argument("--change-rest", type=str.upper, choices=("CHILDREN", "POSE"), help=text)
    text = "move the hips' travel to a root bone, or take it away"
    steps.add_argument("--root-motion", type=_upper, choices=("EXTRACT", "IN_PLACE"), help=text)
    steps.add_argument("--turn", action="store_true", help="also the hips' heading")


def for_each_input(arguments: Namespace) -> list[Namespace]:
    """The arguments for one `input` and its `output` at a time."""
    if arguments.command == "demo":
        return [arguments]
    inputs, folder = arguments.input, arguments.output
    if folder is None or (len(inputs) == 1 and not arguments.format):
        return [Namespace(**vars(arguments) | {"input": path}) for path in inputs]
    suffix = ".json" if arguments.command == "analyze" else arguments.format
    outputs = [folder / (path.stem + (suffix or path.suffix)) for path in inputs]
    if twice := [path for path, count in Counter(outputs).items() if count > 1]:
        raise Failure(Exit.USAGE, f"Two inputs would both be written to {twice[0]}")
    if folder.suffix.lower() in SCENE_SUFFIXES and not folder.is_dir():
        raise Failure(Exit.USAGE, f"For several inputs the output is a folder, not {folder}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Failure(Exit.FILE, f"Cannot make the folder {folder}: {error.strerror}") from error
    pairs = zip(inputs, outputs, strict=True)
    return [Namespace(**vars(arguments) | {"input": own, "output": out}) for own, out in pairs]


def check_paths(arguments: Namespace) -> None:
    """Raise `Failure` for a bad input or output path, before Blender is loaded."""
    if arguments.command == "demo":
        return
    source, output = arguments.input, arguments.output
    for path in [source] if arguments.command == "analyze" else [source, output]:
        if path.suffix.lower() not in SCENE_SUFFIXES:
            raise Failure(Exit.USAGE, f"{path} is not one of {', '.join(SCENE_SUFFIXES)}")
    for path in (source, *getattr(arguments, "add_clips", ())):
        if not path.is_file():
            raise Failure(Exit.FILE, f"There is no file {path}")
    if output is None:
        return
    if arguments.command == "analyze" and output.suffix.lower() in SCENE_SUFFIXES:
        raise Failure(Exit.USAGE, f"analyze writes a JSON report, and {output} is a scene's name")
    if output.is_dir() or not output.resolve().parent.is_dir():
        raise Failure(Exit.FILE, f"Cannot write {output}: it is a folder, or its folder is missing")
    if output.exists() and output.samefile(source) and not arguments.overwrite:
        raise Failure(Exit.USAGE, f"{output} is the input: add --overwrite to replace it")


def _choice(parser: ArgumentParser, flag: str, *choices: str) -> None:
    parser.add_argument(
        flag, type=str.upper, choices=choices, default=choices[0], help=f"default: {choices[0]}"
    )


def _upper(text: str) -> str:
    return text.upper().replace("-", "_")


def _suffix(text: str) -> str:
    if (suffix := "." + text.lower().removeprefix(".")) not in SCENE_SUFFIXES:
        raise ArgumentTypeError(f"{text} is not one of {', '.join(SCENE_SUFFIXES)}")
    return suffix


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text} is not a whole number from 1")
    return int(text)


def _kinds(text: str) -> tuple[str, ...]:
    kinds = tuple(kind.strip() for kind in text.lower().split(","))
    if unknown := set(kinds) - {"any", *KINDS}:
        raise ArgumentTypeError(f"unknown kind: {', '.join(sorted(unknown))}")
    return KINDS if "any" in kinds else kinds


def _frame_rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = 0.0
    if not 1 <= rate <= 32767:
        raise ArgumentTypeError(f"{text} is not a number from 1 to 32767")
    # 29.97 and its like are short for a whole rate over 1.001.
    ntsc = round(rate) / 1.001
    return ntsc if abs(rate - ntsc) < 0.005 and rate % 1 else rate
