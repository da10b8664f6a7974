"""Export: a scene file with its shear and all of its clips, through Blender's own exporters."""
