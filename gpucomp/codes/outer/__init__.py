"""What each family of kernels computes. Every back end gives identical results."""
