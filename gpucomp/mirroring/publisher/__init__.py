"""Making a folder into a site. `indexing` is the place to start."""
