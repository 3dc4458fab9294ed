"""Pulling a mirror's genomes, each against earlier ones. See docs/internals/decoding.md.

`plan` orders them and names their relatives, `store` keeps what has arrived, and `pulls` runs them.
A publisher's rehearsal of all that leaves `starters`; without one, a `forecast` asks for parity.
`on_gpus` and `on_cluster` share the work out by `species`.
"""
