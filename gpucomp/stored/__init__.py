"""The `stored` scheme: one zstd frame, for input that is not DNA."""
