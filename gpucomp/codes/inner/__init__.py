"""The kernels of the inner codes: decoding on a trellis, and by BCH algebra."""
