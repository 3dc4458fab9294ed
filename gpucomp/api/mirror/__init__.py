"""Fetching a whole collection: `site` is its end, `folder` is ours, and `run` joins them."""
