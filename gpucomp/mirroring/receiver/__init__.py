"""Keeping a folder up to date with a site. `run` is the place to start."""
