"""One matrix at a time: polar and Goldman decompositions, rotations and drift."""
