"""Compress genomes with no reference; restore them exactly from any similar genome."""
