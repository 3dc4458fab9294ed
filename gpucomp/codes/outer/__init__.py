"""The kernels of the outer Reed-Solomon code. They always run on the host."""
