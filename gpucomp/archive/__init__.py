"""The .gpz container, and the places it is read from."""
