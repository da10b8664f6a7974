"""Editing the glTF and FBX files that Blender's exporters have written."""
