"""The `tree` scheme: Construction 5 with an inner decoder that follows indels and strands.

`small` and `complete` write and read its two kinds of archive. They stand on four layers:

    fast      the searches that are tried first
    rules     the search with which a small archive is certain to open
    format    what archives hold
    backends  the kernels of them all
"""
