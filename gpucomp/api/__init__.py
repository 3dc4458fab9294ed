"""The public functions: one compress path and one restore path."""
