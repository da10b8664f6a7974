"""Everything that reads or changes a scene. Each job has a folder, with its operator."""
