"""Coding schemes. They see packed arrays and never files."""
