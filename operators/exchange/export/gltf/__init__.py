"""Export to glTF."""
