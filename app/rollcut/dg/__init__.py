"""Discontinuous Galerkin methods on moving meshes. A folder uses only those that follow it:

runs, time, operators, space.
"""
