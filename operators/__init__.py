"""The operators: each reads its options, runs a pipeline from `scene`, and reports."""
