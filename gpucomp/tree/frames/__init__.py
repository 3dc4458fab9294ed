"""Complete archives, cut into frames. docs/format-frames.md is their specification."""
