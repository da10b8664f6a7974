"""Whatever a release offered to scripts is still there, with the same defaults."""

import json
from pathlib import Path

import interface
import pytest
from polar_transform.ui.cli import build_parser

PINNED = [
    pytest.param(*name.split(), entry, id=f"{file.parent.name} {name}")
    for file in Path(__file__).parent.glob("*/interface.json")
    for name, entry in json.loads(file.read_text()).items()
]


def breaks(released, now, where=""):
    """What has gone or changed, and what is new but cannot be left out."""
    if not isinstance(released, dict):
        return [] if released == now else [f"{where} was {released!r}, and is {now!r}"]
    found = []
    for name, entry in released.items():
        found += (
            breaks(entry, now[name], f"{where} {name}")
            if name in now
            else [f"{where} {name} is gone"]
        )
    added = (name for name in now.keys() - released.keys() if isinstance(now[name], dict))
    return found + [
        f"{where} {name} is required" for name in added if now[name].get("default") == "required"
    ]


@pytest.mark.parametrize(("part", "name", "released"), PINNED)
def test_it_is_still_offered(part, name, released):
    assert breaks(released, interface.described(build_parser("polar-transform"))[part][name]) == []


def test_the_comparison_sees_each_kind_of_break():
    released = {"step": {"default": 1}, "force": {"default": False}}
    assert breaks(released, released | {"backup": {"default": "ACTION"}}) == []
    assert breaks(released, {"step": {"default": 2}, "path": {"default": "required"}}) == [
        " step default was 1, and is 2",
        " force is gone",
        " path is required",
    ]
    assert len(PINNED) == 41 + 48
