"""Pulling a mirror's genomes on GPUs. See docs/internals/kernels.md."""
