"""What the sidebar knows between runs: the selection, the last result and the last options."""
