"""Reading and writing Blender data: sample, decompose, fit, write, verify."""
