"""Few keys for one group of curves, within an error that is given for each sample."""
