"""Which clips an object has, who else plays them, and how one is replaced and brought back."""
