"""The genomes that a folder holds, and choosing references among them.

A mirror writes the `index` and the `ledger`. They lie here, below it, since any command that is
given a folder as its reference takes the sketches from them.
"""
