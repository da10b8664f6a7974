"""Analyze: list what is wrong, and offer a fix for each."""
