"""The `polar-transform` command, which is also `blender -c polar_transform`."""

import ctypes
import importlib.util
import json
import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .arguments import Exit, Failure, build_parser, check_paths, for_each_input
from .workers import Result, is_worker, run_in_workers, serve

_PROGRAM = "polar-transform"

Runner = Callable[[list[Namespace]], Iterator[tuple[Namespace, Result]]]


def main() -> None:
    words, code = sys.argv[1:], 0
    if is_worker():
        files = for_each_input(build_parser(_PROGRAM).parse_args(words))
        serve(lambda number: _result_of(files[number]))
    else:
        code = execute(words, _PROGRAM, run_in_workers)
    _flush()
    # The bpy wheel can hang or crash as it shuts down, which would lose the exit code.
    os._exit(code)


def _run_here(files: list[Namespace]) -> Iterator[tuple[Namespace, Result]]:
    for arguments in files:
        yield arguments, (result := _result_of(arguments))
        if result.code == Exit.INTERRUPTED:
            return


def execute(
    words: Sequence[str], program: str = "blender -c polar_transform", run: Runner = _run_here
) -> int:
    """Returns the highest exit code of any file."""
    try:
        files = for_each_input(build_parser(program).parse_args(words))
    except SystemExit as stop:  # After --help.
        return int(stop.code or 0)
    except Failure as failure:
        command = next((word for word in words[:1] if word[:1] != "-"), None)
        _print(Namespace(json="--json" in words, command=command), Result.of(failure))
        return int(failure.code)
    code = Exit.OK
    for arguments, result in run(files):
        _print(arguments, result, is_one_of_many=len(files) > 1)
        code = max(code, result.code)
    return int(code)


def _result_of(arguments: Namespace) -> Result:
    try:
        check_paths(arguments)
        with _blenders_output_to_stderr():
            report = _run(arguments)
    except KeyboardInterrupt:
        return Result.of(Failure(Exit.INTERRUPTED, "Interrupted"))
    except Failure as failure:
        return Result.of(failure)
    except Exception as error:
        # Python's own exit code for this is 1, which here means findings.
        traceback.print_exc()
        return Result.of(Failure(Exit.INTERNAL, f"Internal error: {error!r}"))
    failing = any(finding["kind"] in arguments.fail_on for finding in report.get("findings", ()))
    return Result(report, Exit.FINDINGS if failing else Exit.OK)


def _run(arguments: Namespace) -> dict[str, Any]:
    if "bpy" not in sys.modules and importlib.util.find_spec("bpy") is None:
        raise Failure(Exit.USAGE, "Blender is missing: install this package with its [bpy] extra")
    from .commands import run_command

    return run_command(arguments)


def _print(arguments: Namespace, result: Result, is_one_of_many: bool = False) -> None:
    (report, code), about = result, f"{arguments.input}: " if is_one_of_many else ""
    if arguments.json:
        paths = {name: getattr(arguments, name, None) for name in ("input", "output")}
        head = {"command": arguments.command, "exit_code": int(code)}
        head |= {name: path and str(path) for name, path in paths.items()}
        print(json.dumps(head | report))
    elif "summary" in report:
        for finding in report.get("findings", ()):
            print(about + finding["message"])
        print(about + report["summary"])
        for warning in report["warnings"]:
            print(f"warning: {about}{warning}", file=sys.stderr)
    if "error" in report:
        print(f"error: {about}{report['error']}", file=sys.stderr)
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
