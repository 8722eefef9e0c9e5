"""The linearised cut: Floquet multipliers, the zero-order method, and the critical depth.

Others take `Floquet` with its `Station`, `stability_limit` and `find_lobes`.
"""
