"""Keeping a folder up to date with a site.

`run` reads the index and leads the rest. `comparing` finds what the `folder` lacks, `fetching` gets
that by `copying` or from the site, `storing` puts it in place, and `report` gives the account.
"""
