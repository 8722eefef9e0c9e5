"""Mesh files. Others take `read_solid`, `gathered_solid` and `read_grid`.

Decks and CAD fill its `RawMesh`.
"""
