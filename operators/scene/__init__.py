"""Blender's data, with no policy."""
