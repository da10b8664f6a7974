"""Few keys for a whole hierarchy, within one world-space distance."""
