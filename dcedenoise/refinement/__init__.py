"""The optional linear stage, which takes the median result as its pilot."""
