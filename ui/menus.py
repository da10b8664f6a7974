"""Entries in Blender's own menus, which is also where the F3 search finds operators."""

from typing import cast

from bpy.types import Menu, UILayout

from ..operators.scene.context import Context
from .buttons import add_button, clean_button, rekey_button, square_button


def _animation(menu: Menu, context: Context) -> None:
    layout = _separated(menu)
    rekey_button(layout, keep_parents=True, text="Re-key with Shear")
    clean_button(layout, "polar.clean", text="Clean Up Baked Keys")
    clean_button(layout, "polar.preview_clean", text="Clean Up with Preview")
    add_button(layout, "polar.restore", "actions", text="Restore Source Animation")
    layout.operator_menu_enum("polar.root_motion", "mode")
    layout.operator("polar.analyze", text="Analyze Transforms")


def _apply(menu: Menu, context: Context) -> None:
    layout = _separated(menu)
    if context.mode == "OBJECT":
        add_button(layout, "polar.apply_transform", text="Transform, Keeping Animation")
    add_button(layout, "polar.renormalize", text="Renormalize Transforms")
    layout.operator_menu_enum("polar.change_rest", "to", text="Rest Pose, Keeping Animation")
    layout.operator("polar.paste_matrix")


def _parent(menu: Menu, context: Context) -> None:
    button = add_button(_separated(menu), "polar.rekey", text="Clear Parent, Keep Shear")
    button.source, button.space, button.stretch = "CURRENT", "WORLD", "CHANNELS"
    button = add_button(_layout(menu), "polar.rekey", text="Clear Parent, Keep Shear and Motion")
    button.source, button.space, button.stretch = "FRAMES", "WORLD", "CHANNELS"
    _new_parent(menu, context)
    square_button(_layout(menu), text="Make Square, Keep Parent")


def _new_parent(menu: Menu, context: Context) -> None:
    for source, kept in (("CURRENT", "Shear"), ("FRAMES", "Shear and Motion")):
        button = add_button(_layout(menu), "polar.rekey", text=f"Parent to Active, Keep {kept}")
        button.source, button.space, button.stretch = source, "LOCAL", "CHANNELS"
        button.to_active = True


def _keys(menu: Menu, context: Context) -> None:
    if getattr(context.space_data, "mode", "") in ("FCURVES", "DOPESHEET", "ACTION"):
        layout = _separated(menu)
        for operator, text in (("clean", "Clean Up"), ("preview_clean", "Clean Up with Preview")):
            button = clean_button(layout, f"polar.{operator}", text=text)
            button.channels, button.actions = True, "ACTIVE"


def _import(menu: Menu, context: Context) -> None:
    _layout(menu).operator("polar.import_matrices", text="Matrices (.csv/.txt/.npy/.json)")
    _layout(menu).operator("polar.import_clips", text="Clips for the Character (.fbx/.glb/.bvh)")
    _layout(menu).operator("polar.import_usd", text="USD with Shear (.usd*)")


def _export(menu: Menu, context: Context) -> None:
    add_button(_layout(menu), "polar.export", text="Scene with Shear (.glb/.fbx/.usd/.abc)")
    _layout(menu).operator("polar.export_matrices", text="Matrices (.csv/.txt/.npy/.json)")


def _separated(menu: Menu) -> UILayout:
    layout = _layout(menu)
    layout.separator()
    # Menus run operators without `invoke` by default, and so without progress or Esc.
    layout.operator_context = "INVOKE_DEFAULT"
    return layout


def _layout(menu: Menu) -> UILayout:
    return cast(UILayout, menu.layout)


ENTRIES = {
    # Pose > Animation is this same menu.
    "VIEW3D_MT_object_animation": _animation,
    "VIEW3D_MT_object_apply": _apply,
    "VIEW3D_MT_pose_apply": _apply,
    "VIEW3D_MT_object_parent": _parent,
    "VIEW3D_MT_pose": _new_parent,
    "GRAPH_MT_key": _keys,
    "DOPESHEET_MT_key": _keys,
    "TOPBAR_MT_file_import": _import,
    "TOPBAR_MT_file_export": _export,
}
