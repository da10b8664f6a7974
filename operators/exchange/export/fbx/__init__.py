"""Export to FBX."""
