"""Meshes as plain arrays, whole on every rank: `Solid` for parts, and `Grid` for the PDE models.

Also their regions, clipping, motion, and the ways into DOLFINx and out of it.
"""
