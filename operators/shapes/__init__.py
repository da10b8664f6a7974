"""The curves of shape keys: cleaning them along with transforms, and restoring them."""
