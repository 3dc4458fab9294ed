"""The search whose rules are part of the format. See docs/internals/tree.md."""
