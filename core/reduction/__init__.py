"""Few keys, within a world-space distance."""
