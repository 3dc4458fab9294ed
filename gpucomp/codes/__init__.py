"""Finite fields and the inner and outer codes that the schemes are built from."""
