"""Following renamed bones in the steps that Apply Transform and the character tools have noted."""

import json
from collections.abc import Mapping

from bpy.types import Object

from ..scene.journal import Journal
from ..scene.stored import APPLIED, load

_SKELETONS = ("bones", "left")
"""A step's bones before and after it. Each bone is a list that starts with its parent's name."""
_BY_BONE = (*_SKELETONS, "turns", "poses")


def rename_in_applied_steps(journal: Journal, owner: Object, renamed: Mapping[str, str]) -> None:
    if not (steps := load(owner, APPLIED)):
        return
    step = steps
    while step:
        state = json.loads(step["state"])
        if "job" in state:
            for part in (part for part in _BY_BONE if part in state):
                state[part] = {renamed.get(name, name): own for name, own in state[part].items()}
            for bone in (bone for part in _SKELETONS for bone in state.get(part, {}).values()):
                bone[0] = renamed.get(bone[0], bone[0])
            step["state"] = json.dumps(state)
        for entry in (*step.get("records", {}).values(), *step.get("rebake", {}).values()):
            entry["bone"] = renamed.get(entry["bone"], entry["bone"])
        step = step.get("earlier", {})
    journal.set_property(owner, APPLIED, steps)
