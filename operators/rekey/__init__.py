"""Re-key: bake without losing shear."""
