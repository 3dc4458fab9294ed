"""The bytes of `gpucomp.index`. See docs/internals/format-index.md."""
