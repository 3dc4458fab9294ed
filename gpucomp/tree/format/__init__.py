"""What tree archives hold, and writing and reading them. Complete ones are in `frames`."""
