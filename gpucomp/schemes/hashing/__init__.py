"""Sections II and III of Cassuto and Ziv's paper: reference sets, and Constructions 1 and 2.

A vector is a Python integer, its 0/1 string read in base 2, so that adding two of them is `^`.
"""
