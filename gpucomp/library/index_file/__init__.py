"""The bytes of `gpucomp.index`. See docs/format-index.md."""
