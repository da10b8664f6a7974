"""Restore Source: undo what the other jobs did."""
