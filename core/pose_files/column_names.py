"""What a column's name says that it holds, and in which unit."""

import re
from typing import NamedTuple

TIME_UNITS = {
    "s": 1.0,
    "sec": 1.0,
    "secs": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "msec": 1e-3,
    "milliseconds": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "usec": 1e-6,
    "microseconds": 1e-6,
    "ns": 1e-9,
    "nsec": 1e-9,
    "nanoseconds": 1e-9,
}
LENGTH_UNITS = {
    "m": 1.0,
    "meters": 1.0,
    "metres": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "km": 1000.0,
    "um": 1e-6,
    "µm": 1e-6,
    "millimeters": 0.001,
    "millimetres": 0.001,
    "centimeters": 0.01,
    "centimetres": 0.01,
    "meter": 1.0,
    "metre": 1.0,
    "inch": 0.0254,
    "in": 0.0254,
    "inches": 0.0254,
    "ft": 0.3048,
    "feet": 0.3048,
}
ANGLE_UNITS = {
    "deg": "DEGREES",
    "degree": "DEGREES",
    "degrees": "DEGREES",
    "°": "DEGREES",
    "rad": "RADIANS",
    "radian": "RADIANS",
    "radians": "RADIANS",
}
UNITS = {*TIME_UNITS, *LENGTH_UNITS, *ANGLE_UNITS}

_STEMS = {
    "location": "t p l loc location pos position trans translation translate",
    "quaternion": "q quat quaternion rotationquaternion quaternionrotation",
    "rotation": "r rot rotation rotate ori orientation "
    "euler rotationeuler eulerrotation eulerangles angle",
    "scale": "s scl scale scaling",
}
_KINDS = {stem: kind for kind, stems in _STEMS.items() for stem in stems.split()} | {"": "bare"}
_WORDS = {
    **dict(zip(("roll", "pitch", "yaw"), (("rotation", axis) for axis in "xyz"), strict=True)),
    **dict(zip(("omega", "phi", "kappa"), (("rotation", axis) for axis in "xyz"), strict=True)),
    **dict.fromkeys(("easting", "east"), ("location", "x")),
    **dict.fromkeys(("northing", "north"), ("location", "y")),
    **dict.fromkeys(("altitude", "elevation", "up"), ("location", "z")),
    "scale": ("scale", ""),
}
_AFTER_A_NAME = re.compile(f"(.+?)({'|'.join(s for s in _KINDS if len(s) > 2)})([xyzw])")
_FRAME = re.compile(r"frames?(number|num|no|nr|index|idx|id)?")
_TIME = re.compile(r"t|ts|secs?|seconds|stamp|time(stamp|code|s)?")
# Rates and uncertainties are named for the pose that they belong to.
_DERIVED = re.compile(r"vel|acc|ang(ular)?$|rate|std|sigma|err|cov|var$|delta|twist|bias")


class Column(NamedTuple):
    kind: str = ""
    """frame, time, location, quaternion, rotation, scale or entry.

    An axis is bare if it stands alone, and loose beside a word that is not known.
    """
    part: str = ""
    """An axis, or the digits of a numbered column."""
    unit: str = ""
    stem: str = ""
    """What comes before the digits, or before a name that is understood without it."""


def column_named(name: str) -> Column:
    name, unit = name.lower().strip(" \t#%\"'")[:80], ""
    if found := re.fullmatch(r"(.+?) *(?:[(\[]([^\d()\[\]]*|[^()\[\]]*\^.*)[)\]]|(°))", name):
        name, unit = found[1], (found[2] or found[3] or "").strip()
        if unit in ("x", "y", "z", "w"):
            name, unit = f"{name} {unit}", ""
    words = re.findall(r"[^\W_]+", name)
    if len(words) > 1 and words[-1] in UNITS and not unit:
        unit = words.pop()
    whole = "".join(words)
    if _FRAME.fullmatch(whole):
        return Column("frame", stem="id" * whole.endswith("id"))
    if joined := re.fullmatch(r"time(?:stamp)?([mun]s)", whole):
        return Column("time", unit=joined[1])
    if whole == "height":  # Of an image, if another column is Z.
        return Column("location", "z", unit, whole)
    if _TIME.fullmatch(whole):
        return Column("frame" if unit.startswith("frame") else "time", unit=unit)
    if numbered := re.fullmatch(r"(\D+)(\d\d?)", whole):
        return Column("entry", numbered[2], unit, numbered[1])
    # EuRoC names both frames, as in p_RS_R_x and q_RS_w.
    if tracked := re.fullmatch(r"([pq]) [a-z]{2}( [a-z])? ([xyzw])", " ".join(words)):
        return Column(_KINDS[tracked[1]], tracked[3], unit)
    if any(_DERIVED.match(word) for word in words):
        return Column()
    for first in range(len(words)):
        kind, part = _meaning("".join(words[first:]))
        # After other words, a letter or two alone could be anything.
        if kind and not (first and (kind == "bare" or len(words[first]) < 2)):
            return Column(kind, part, unit, "".join(words[:first]))
    # The frames may follow the name, as in tx_world_device.
    if len(words) > 1 and re.fullmatch(r"[tq][xyzw]", words[0]):
        return Column(*_meaning(words[0]), unit, "".join(words[1:]))
    if joined := _AFTER_A_NAME.fullmatch(whole):
        return Column(_KINDS[joined[2]], joined[3], unit, joined[1])
    for axis, rest in ((words[-1:], words[:-1]), (words[:1], words[1:])):
        if axis in (["x"], ["y"], ["z"]):
            return Column("loose", axis[0], unit, "".join(rest))
    return Column()


def _meaning(name: str) -> tuple[str, str]:
    if name in _WORDS:
        return _WORDS[name]
    if name in ("stamp", "timestamp", "time"):
        return "time", ""
    for stem, axis in ((name[:-1], name[-1]), (name[1:], name[0])):
        if axis in "xyzw" and stem in _KINDS:
            return _KINDS[stem], axis
    return "", ""
