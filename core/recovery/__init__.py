"""Finding the keys that an animator set, in a bake of them. `recover.py` is the way in."""
