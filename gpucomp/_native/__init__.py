"""Extension modules built from kernels/host/. Only `backends.cpu` imports them."""
