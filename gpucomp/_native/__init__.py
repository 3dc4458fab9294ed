"""Extension modules built from kernels/. Only the on_cpu modules import them."""
