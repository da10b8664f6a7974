"""The `polar-transform` command, which is also `blender -c polar_transform`."""

import ctypes
import importlib.util
import json
import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .arguments import Exit, Failure, build_parser, check_paths


def main() -> None:
    code = execute(sys.argv[1:], "polar-transform")
    _flush()
    # The bpy wheel can hang or crash as it shuts down, which would lose the exit code.
    os._exit(code)


def execute(words: Sequence[str], program: str = "blender -c polar_transform") -> int:
    try:
        arguments = build_parser(program).parse_args(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        check_paths(arguments)
        with _blenders_output_to_stderr():
            report = _run(arguments)
        failing = any(f["kind"] in arguments.fail_on for f in report.get("findings", ()))
        code = Exit.FINDINGS if failing else Exit.OK
    except Failure as failure:
        report, code = {"error": str(failure)}, failure.code
    except Exception as error:
        # Python's own exit code for this is 1, which here means findings.
        traceback.print_exc()
        report, code = {"error": f"Internal error: {error!r}"}, Exit.INTERNAL
    _print(arguments, report, code)
    return int(code)


def _run(arguments: Namespace) -> dict[str, Any]:
    if "bpy" not in sys.modules and importlib.util.find_spec("bpy") is None:
        raise Failure(Exit.USAGE, "Blender is missing: install this package with its [bpy] extra")
    from .commands import run_command

    return run_command(arguments)


def _print(arguments: Namespace, report: dict[str, Any], code: Exit) -> None:
    if arguments.json:
        paths = {name: getattr(arguments, name, None) for name in ("input", "output")}
        head = {"command": arguments.command, "exit_code": int(code)}
        head |= {name: path and str(path) for name, path in paths.items()}
        print(json.dumps(head | report))
    elif "summary" in report:
        for finding in report.get("findings", ()):
            print(finding["message"])
        print(report["summary"])
        for warning in report["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
    if "error" in report:
        print(f"error: {report['error']}", file=sys.stderr)
    _flush()


@contextmanager
def _blenders_output_to_stderr() -> Iterator[None]:
    """Keep standard output for the report. Importers print from C, past `sys.stdout`."""
    _flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        _flush()
        os.dup2(kept, 1)
        os.close(kept)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
