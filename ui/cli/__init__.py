"""The `polar-transform` command, which is also `blender -c polar_transform`."""

import ctypes
import importlib.util
import json
import os
import subprocess
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from .arguments import Exit, Failure, build_parser, check_paths

_PROGRAM, _WORKER = "polar-transform", "POLAR_TRANSFORM_WORKER"


def main() -> None:
    code = execute(sys.argv[1:], _PROGRAM) if os.environ.get(_WORKER) else _supervise(sys.argv[1:])
    _flush()
    # The bpy wheel can hang or crash as it shuts down, which would lose the exit code.
    os._exit(code)


def _supervise(words: Sequence[str]) -> int:
    """Run the command in a second process, since a damaged file can make an importer abort."""
    command = [sys.executable, *sys.orig_argv[1:]]
    try:
        worker = subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | {_WORKER: "1"})
    except KeyboardInterrupt:
        failure = Failure(Exit.INTERRUPTED, "Interrupted")
    else:
        silent = not worker.stdout and "--json" in words
        if worker.returncode in tuple(Exit) and not silent:
            sys.stdout.buffer.write(worker.stdout)
            return worker.returncode
        text = f"Blender crashed, with status {worker.returncode}. The input may be damaged"
        failure = Failure(Exit.CRASHED, text)
    arguments = _as_far_as_known(words)
    with suppress(Failure):
        arguments = build_parser(_PROGRAM).parse_args(words)
    _print(arguments, {"error": str(failure)}, failure.code)
    return int(failure.code)


def _as_far_as_known(words: Sequence[str]) -> Namespace:
    return Namespace(
        json="--json" in words, command=next((w for w in words[:1] if w[:1] != "-"), None)
    )


def execute(words: Sequence[str], program: str = "blender -c polar_transform") -> int:
    arguments = _as_far_as_known(words)
    try:
        arguments = build_parser(program).parse_args(words)
        check_paths(arguments)
        with _blenders_output_to_stderr():
            report = _run(arguments)
        failing = any(f["kind"] in arguments.fail_on for f in report.get("findings", ()))
        code = Exit.FINDINGS if failing else Exit.OK
    except SystemExit as stop:  # After --help.
        return int(stop.code or 0)
    except KeyboardInterrupt:
        report, code = {"error": "Interrupted"}, Exit.INTERRUPTED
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
