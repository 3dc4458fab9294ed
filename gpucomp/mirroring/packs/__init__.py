"""Small genomes, as deltas against each other and many to a request."""
