"""From curves with a key on every sample to curves with few: see `fit.py`."""
