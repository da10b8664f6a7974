"""Seeded scenes full of settings that are easy to miss, put through buttons and ordinary work.

Blender alone is the judge: every object in every clip, around each job, and after Restore.
`POLAR_JOURNEYS=2000` runs more of them. The counts of what happened are properties in `--junitxml`.
"""

import os
import re
from collections import Counter

import bpy
import numpy as np
import pytest
from characters import name_clip, press
from commands import duplicate_action, merge_animation, separate_slots, symmetrize
from matrices import pick
from scenes import (
    Recording,
    action_curves,
    add,
    constrain,
    cube,
    curves,
    key,
    keys_of,
    limb,
    play,
    push_down,
    reopen,
    said,
    scene_state,
    select,
    skin,
)

JOURNEYS_IN_A_BATCH = 20
LAST = 12
TIMES = range(1, LAST + 1)


def animate(rng, holder, dense):
    rotation = "rotation_quaternion" if holder.rotation_mode == "QUATERNION" else "rotation_euler"
    rest = {
        "location": (0, 0, 0),
        rotation: (1, 0, 0, 0) if "quat" in rotation else (0, 0, 0),
        "scale": (1, 1, 1),
    }
    for path, value in rest.items():
        if path == "scale" and rng.random() < 0.6:
            continue
        frames = TIMES if dense else sorted({1, LAST, pick(rng, [4, 6.5, 9])})
        speed, phase, size = *rng.uniform(0, 0.5, (2, len(value))), 0.3 if path == "scale" else 0.6
        values = {frame: value + size * np.sin(speed * frame + 9 * phase) for frame in frames}
        key(holder, path, values, pick(rng, ["BEZIER", "BEZIER", "LINEAR", "CONSTANT"]))


def animate_clip(rng, obj):
    play(obj, None)
    dense = rng.random() < 0.6
    for holder in obj.pose.bones[:2] if obj.pose else [obj]:
        animate(rng, holder, dense)
    return name_clip(obj, "Clip")


def add_driver(rng, obj, other):
    scene = bpy.context.scene
    driver = obj.driver_add(pick(rng, ["location", "delta_location"]), 0).driver
    variable = driver.variables.new()
    source, driver.expression = variable.targets[0], pick(rng, ["var", "var / 2 + frame / 9"])
    variable.type = pick(rng, ["SINGLE_PROP", "TRANSFORMS", "CONTEXT_PROP", "LOC_DIFF"])
    if variable.type == "CONTEXT_PROP":
        scene["lift"], source.data_path = 0.0, '["lift"]'
        key(scene, '["lift"]', {1: 0.0, LAST: 2.0})
        return
    source.id = other
    source.data_path = pick(rng, ["location[1]", "rotation_euler[0]", "scale[2]"])
    source.transform_space = pick(rng, ["WORLD_SPACE", "LOCAL_SPACE", "TRANSFORM_SPACE"])
    if variable.type == "LOC_DIFF":
        variable.targets[1].id = bpy.data.objects["Anchor"]


def layer(rng, obj):
    settings = {"use_reverse": bool(rng.random() < 0.3), "repeat": pick(rng, [1, 1, 1.5])}
    push_down(obj, scale=pick(rng, [1, 1, 0.7]), **settings)
    if rng.random() < 0.5:
        animate_clip(rng, obj)
        obj.animation_data.action_influence = pick(rng, [1, 0.5])
        obj.animation_data.action_blend_type = pick(rng, ["REPLACE", "COMBINE"])


def random_scene(rng):
    """The objects, and for some of them other clips that they can play."""
    bpy.context.scene.frame_end = LAST
    objects, clips = [add("Anchor", scale=pick(rng, [(1, 1, 1), (1, 2, 0.5), (0.01,) * 3]))], []
    for number in range(3):
        parent = pick(rng, [None, *objects])
        obj = (
            limb(("Spine", "Arm.L", "Hand.L"))
            if number == 0 and rng.random() < 0.4
            else cube(f"Cube {number}")
        )
        obj.parent, obj.rotation_mode = parent, pick(rng, ["XYZ", "XYZ", "QUATERNION"])
        if obj.pose:
            skin(obj)
        elif rng.random() < 0.5:
            obj.scale = pick(rng, [(2, 2, 2), (1, -1, 1), (1, 2, 3)])
        if rng.random() < 0.3:
            clips.append((obj, animate_clip(rng, obj).name))
            push_down(obj).mute = True
        action, twist = animate_clip(rng, obj), rng.integers(9)
        earlier = objects[-1]
        if twist == 0:
            add_driver(rng, obj, earlier)
        elif twist == 1:
            layer(rng, obj)
        elif (
            twist == 2
            and earlier.animation_data
            and earlier.animation_data.action
            and not earlier.pose
        ):
            obj.rotation_mode = earlier.rotation_mode
            play(obj, earlier.animation_data.action)
            bpy.data.actions.remove(action)
        elif twist == 3:
            obj.keyframe_insert("delta_location", frame=1, group="Muted")
            obj.delta_location.z = 1
            obj.keyframe_insert("delta_location", frame=5, group="Muted")
            curves(obj, "delta_location")[0].group.mute = True
        elif twist == 4:
            link = constrain(obj, pick(rng, ["COPY_ROTATION", "CHILD_OF"]), target=earlier)
            key(link, "influence", {1: 0.0, 7: 1.0}, "CONSTANT")
        elif twist == 5:
            hidden = bpy.data.collections.new("Hidden")
            bpy.context.scene.collection.children.link(hidden)
            follower = cube("Follower", obj, location=(1, 0, 0))
            bpy.context.scene.collection.objects.unlink(follower)
            hidden.objects.link(follower)
        elif twist == 6 and (shared := getattr(earlier.animation_data, "action_slot", None)):
            bpy.data.actions.remove(action)
            obj.animation_data.action = shared.id_data
            obj.animation_data.action_slot = shared.id_data.slots.new("OBJECT", obj.name)
            animate(rng, obj, dense=True)
        objects.append(obj)
    return objects, clips


def show_hidden(shown):
    for collection in bpy.data.collections:
        if collection.name.startswith("Hidden"):
            collection.hide_viewport = not shown


def everything(names, clips):
    """The points of the scene as it plays, and then with each of the other clips on its own."""
    show_hidden(True)
    points = [Recording(TIMES, names).points]
    for obj, name in clips:
        animation = obj.animation_data
        settings = {
            n: getattr(animation, n) for n in ("use_nla", "action_influence", "action_blend_type")
        }
        active, slot = animation.action, getattr(animation, "action_slot", None)
        holders = [obj, *(obj.pose.bones if obj.pose else ())]
        pose = [(h, n, getattr(h, n)[:]) for h in holders for n in ("location", "scale")]
        animation.use_nla, animation.action_influence, animation.action_blend_type = (
            False,
            1,
            "REPLACE",
        )
        play(obj, bpy.data.actions[name])
        # What a clip does not key is left over from the last, so only its own object's origin
        # counts.
        points.append(Recording(TIMES, [obj.name]).points.mean(axis=1))
        play(obj, active)
        for setting, value in (settings | ({"action_slot": slot} if slot else {})).items():
            setattr(animation, setting, value)
        for holder, channel, value in pose:
            setattr(holder, channel, value)
    show_hidden(False)
    bpy.context.scene.frame_set(1)
    return points


class Journey:
    """Objects are found by name, as a reopened file has new ones."""

    def __init__(self, seed, folder, capfd):
        bpy.ops.wm.read_homefile(use_empty=True, use_factory_startup=True)
        self.rng, self.folder, self.capfd = np.random.default_rng(seed), folder, capfd
        self.log, self.counts = [f"seed {seed}"], Counter()
        objects, clips = random_scene(self.rng)
        self.names = [obj.name for obj in objects]
        self.meshes = [obj.name for obj in bpy.data.objects if obj.type == "MESH"]
        # A clip is only its own object's once nothing else moves that.
        self.clips = [
            (o.name, name)
            for o, name in clips
            if not (o.parent or o.pose or o.constraints or o.animation_data.drivers)
        ]
        self.source = self.points()
        self.size = max(np.ptp(self.source[0], axis=1).max(), 1.0)
        self.source_curves = {str(keys) for a in bpy.data.actions for keys in keys_of(a)}
        self.copies, self.has_edits, self.lasting_error = {}, False, 0.0

    def points(self):
        return everything(self.meshes, [(bpy.data.objects[o], name) for o, name in self.clips])

    def moved_from(self, before):
        pairs = zip(before, self.points(), strict=True)
        return max(np.linalg.norm(old - new, axis=-1).max() for old, new in pairs)

    def animated(self):
        return [obj for name in self.names if curves(obj := bpy.data.objects[name])]

    def press_a_button(self):
        rng, objects = self.rng, [bpy.data.objects[name] for name in self.names]
        select(*([obj for obj in objects if rng.random() < 0.6] or objects))
        job = pick(
            rng, ["rekey", "rekey", "clean", "clean", "clean", "apply_transform", "renormalize"]
        )
        options = {
            "rekey": {"space": pick(rng, ["WORLD", "LOCAL"]), "tolerance": pick(rng, [0, 0, 0.01])},
            "clean": {"tolerance": 0.01, "curves": pick(rng, ["SMOOTH", "POSES"])},
        }.get(job, {})
        self.log.append(f"{job} {options} on {[obj.name for obj in bpy.context.selected_objects]}")
        before, state = self.points(), scene_state()
        try:
            press(job, **options)
        except RuntimeError as error:
            assert "Traceback" not in str(error), "; ".join(self.log)
            assert scene_state() == state, "; ".join(self.log)
            cause = "an animated scale" if "animated scale" in str(error) else "another cause"
            self.counts[f"{job} refused for {cause}"] += 1
            return
        self.counts["changed" if scene_state() != state else "unchanged"] += 1
        # Renormalize moves what it mends. A second fit first takes back the error of the first.
        mended = 5e-3 * self.size if job == "renormalize" else 0
        allowed = (
            options.get("tolerance", 0) and options["tolerance"] + self.counts["fitted"] * 0.01
        )
        assert self.moved_from(before) <= allowed + mended + 1e-4 * self.size, "; ".join(self.log)
        self.counts["fitted"] += bool(allowed)
        self.lasting_error += mended if scene_state() != state else 0
        # Copies are clips of their object too, and a job may convert them.
        self.copies = dict.fromkeys(self.copies)

    def do_ordinary_work(self):
        commands = [self.nudge, self.lock, self.duplicate, self.rename, self.switch_clips]
        commands += [self.key_something_else, self.add_a_child, self.symmetrize, self.reopen]
        command = pick(self.rng, commands + [self.merge] * (bpy.app.version >= (4, 4)))
        if self.animated():
            obj = pick(self.rng, self.animated())
            self.log.append(f"{command.__name__} {obj.name}")
            command(obj)

    def nudge(self, obj):
        """Only a key that a job wrote, so that Restore has a source to go back to."""
        described = zip(
            action_curves(obj.animation_data.action),
            keys_of(obj.animation_data.action),
            strict=True,
        )
        new = [c for c, keys in described if str(keys) not in self.source_curves]
        if new := [curve for curve in new if curve.data_path.endswith("location")]:
            (curve := pick(self.rng, new)).keyframe_points[0].co.y += 0.1
            curve.update()
            self.has_edits = True

    def lock(self, obj):
        pick(self.rng, curves(obj)).lock = True

    def duplicate(self, obj):
        animation = obj.animation_data
        action, slot = animation.action, getattr(animation, "action_slot", None)
        copy = duplicate_action(obj, "Copy")
        self.copies[copy.name] = keys_of(copy)
        play(obj, action)
        if slot:
            animation.action_slot = slot

    def rename(self, obj):
        if obj.animation_data.action.name not in [name for _, name in self.clips]:
            obj.animation_data.action.name = "Renamed"
        if obj.pose:
            obj.data.bones[0].name += "x"
            self.source_curves |= {str(keys) for keys in keys_of(obj.animation_data.action)}
            self.copies = dict.fromkeys(self.copies)

    def switch_clips(self, _):
        self.points()

    def key_something_else(self, obj):
        key(obj, "color", {1: (1, 0, 0, 1), 9: (0, 1, 0, 1)})

    def add_a_child(self, obj):
        add("Prop", parent=obj, location=(1, 0, 0))

    def symmetrize(self, obj):
        if obj.pose:
            symmetrize(obj)

    def merge(self, obj):
        action = obj.animation_data.action
        if others := [other for other in self.animated() if other.animation_data.action != action]:
            merge_animation(obj, pick(self.rng, others))
            if self.rng.random() < 0.3 and action.name not in [name for _, name in self.clips]:
                separate_slots(obj)

    def reopen(self, _):
        reopen(self.folder)

    def restore(self):
        select(*(bpy.data.objects[name] for name in self.names))
        said(self.capfd)
        while True:
            try:
                bpy.ops.polar.restore()
            except RuntimeError as error:
                assert "Traceback" not in str(error), "; ".join(self.log)
                if "Nothing to restore" not in str(error):
                    self.counts[f"restore refused: {re.sub(r'[0-9.]+', '', str(error))[:60]}"] += 1
                    return
                break
        report = said(self.capfd)
        if "Cannot restore the cleaned curves" in report:
            assert self.has_edits, "; ".join(self.log)
            self.counts["restore named curves that were moved and edited"] += 1
            return
        if "Your edits stay" in report:
            assert self.has_edits, "; ".join(self.log)
            self.counts["restored with the edits made after Apply Transform"] += 1
            return
        assert self.moved_from(self.source) <= self.lasting_error + 1e-4 * self.size, "; ".join(
            self.log
        )
        assert not self.has_edits or "Kept your edits" in report, "; ".join(self.log)
        # Taking back Apply Transform corrects every clip of the object, copies included.
        for name, keys in () if "Took back" in report else self.copies.items():
            assert keys in (None, keys_of(bpy.data.actions[name])), "; ".join(self.log)
        self.counts["restored"] += 1


BATCHES = range(int(os.environ.get("POLAR_JOURNEYS", 40)) // JOURNEYS_IN_A_BATCH)


@pytest.mark.parametrize("batch", BATCHES)
def test_buttons_move_nothing_and_restore_takes_them_back(batch, tmp_path, capfd, record_property):
    counts = Counter()
    for seed in range(batch * JOURNEYS_IN_A_BATCH, (batch + 1) * JOURNEYS_IN_A_BATCH):
        journey = Journey(seed, tmp_path, capfd)
        for _ in range(journey.rng.integers(1, 4)):
            journey.press_a_button()
            for _ in range(journey.rng.integers(3)):
                journey.do_ordinary_work()
        journey.restore()
        counts += journey.counts
    for name, count in counts.items():
        record_property(name, count)
    refusals = sum(count for name, count in counts.items() if name.endswith("another cause"))
    assert counts["changed"] >= max(3 * refusals, 0.6 * JOURNEYS_IN_A_BATCH), counts
    assert counts["restored"] >= 0.8 * JOURNEYS_IN_A_BATCH, counts
