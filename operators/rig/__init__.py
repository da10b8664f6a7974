"""Stretch channels, helper parents, and their repair."""
