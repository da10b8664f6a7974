"""What runs inside Blender's own glTF exporter, by way of its hooks."""
