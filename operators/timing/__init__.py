"""What moves a target and when, read from its curves, drivers and constraints."""
