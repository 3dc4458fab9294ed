"""What tree archives hold. See docs/internals/format.md."""
