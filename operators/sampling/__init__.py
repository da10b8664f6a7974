"""What moves a target and when, and reading its matrices."""
