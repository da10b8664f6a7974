"""The passes that jobs share: sample, decompose, fit, write, verify."""
