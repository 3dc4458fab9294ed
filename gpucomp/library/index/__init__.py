"""`gpucomp.index`: its `entries`, and their bytes. See docs/internals/format-index.md."""
