"""Pulling a mirror's genomes on GPUs. See docs/kernels.md."""
