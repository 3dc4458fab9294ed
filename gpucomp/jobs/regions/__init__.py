"""Listing an archive's records, and extracting regions of them."""
