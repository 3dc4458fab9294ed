"""The genomes that a receiver holds."""
