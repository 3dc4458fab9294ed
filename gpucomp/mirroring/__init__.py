"""Publishing a collection, and fetching all of it."""
