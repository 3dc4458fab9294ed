"""The searches that are tried first. No archive depends on what they find."""
