"""The acceptance test of a machine: what it has, and whether every kernel on it is right."""
