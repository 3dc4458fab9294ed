"""The `tree` scheme: Construction 5 with an inner decoder that follows indels and strands.

`format` is what archives hold, and `rules` the search that every planned archive is certain to open
with. The `fast` searches are tried first, and `backends` has the kernels of them all.
"""
