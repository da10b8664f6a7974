"""Taking keys out of a bake, within a tolerance."""
