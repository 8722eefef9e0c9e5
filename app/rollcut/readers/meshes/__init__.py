"""Mesh files. Others take `read_solid` and `read_grid`; decks and CAD fill its `RawMesh`."""
