"""What a target was before its first bake, and making it that again."""
