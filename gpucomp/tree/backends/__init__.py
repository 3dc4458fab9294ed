"""The tree's kernels, and their numpy, cpu and cuda forms."""
