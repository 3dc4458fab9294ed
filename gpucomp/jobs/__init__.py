"""The one way to compress a file and the one way to restore it, for every front end."""
