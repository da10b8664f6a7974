"""Renormalize: take out drift."""
