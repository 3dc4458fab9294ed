"""Complete archives, cut into frames. docs/internals/format.md is their specification."""
