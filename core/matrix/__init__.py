"""One matrix at a time: the two papers, rotations and drift."""
