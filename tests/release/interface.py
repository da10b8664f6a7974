"""What scripts can rely on, as plain data: operators, the public core and the command's flags."""

import inspect

import bpy
from polar_transform import core


def operators():
    found = {}
    for name in dir(bpy.ops.polar):
        options = getattr(bpy.ops.polar, name).get_rna_type().properties
        found[name] = {o.identifier: _option(o) for o in options if o.identifier != "rna_type"}
    return found


def _option(option):
    if option.type == "COLLECTION":
        return {"type": option.type}
    is_set = option.type == "ENUM" and option.is_enum_flag
    described = {
        "type": option.type,
        "default": sorted(option.default_flag) if is_set else option.default,
    }
    if option.type == "ENUM":
        described["choices"] = dict.fromkeys(option.enum_items.keys(), True)
    return described


def core_names():
    return {name: _signatures(getattr(core, name)) for name in core.__all__}


def _signatures(public):
    if not inspect.isclass(public):
        return {"call": _parameters(public)}
    if issubclass(public, Exception):
        return {"bases": {base.__name__: True for base in public.__mro__}}
    members = {name: member for name, member in vars(public).items() if not name.startswith("_")}
    return {
        "call": _parameters(public),
        **{name: _parameters(m) if inspect.isfunction(m) else {} for name, m in members.items()},
    }


def _parameters(function):
    return {
        p.name: {
            "position": index,
            "default": "required" if p.default is p.empty else repr(p.default),
        }
        for index, p in enumerate(inspect.signature(function).parameters.values())
    }


def flags(parser):
    commands = next(action.choices for action in parser._actions if action.dest == "command")
    return {
        name: {
            flag: {
                "default": "required" if action.required else str(action.default),
                "choices": dict.fromkeys(action.choices or (), True),
            }
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.items()
    }


def described(parser):
    return {"operators": operators(), "core": core_names(), "command": flags(parser)}
