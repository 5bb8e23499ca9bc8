"""fieldfit."""
