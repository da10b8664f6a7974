"""Matrices over time, and down a hierarchy."""
