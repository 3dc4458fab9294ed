"""Publishing a collection, and fetching all of it.

The `publisher` makes a folder into a `site`. The `receiver` finds what its own folder lacks, and
offers each such `job` to the ways in which content arrives: `updates` for a changed file of many
records, `packs` for small genomes, and for the rest `pulling`.
"""
