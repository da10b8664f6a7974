"""Add Stretch, and Repair Stretch Rigs."""
