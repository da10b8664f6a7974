"""Jobs that give bones other axes and correct every clip: root motion, rest pose, and import."""
