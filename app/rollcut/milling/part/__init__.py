"""The workpiece in finite elements: matrices, removal, the contact patch, solvers and modes.

Others take the `Workpiece`, which is plain data, and its `Body`, which brings in DOLFINx.
"""
