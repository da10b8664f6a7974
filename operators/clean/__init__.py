"""Clean Up: few keys, within a tolerance."""
