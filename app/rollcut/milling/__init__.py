"""Milling, in SI units. A folder uses only those that follow it:

planning, simulation, stability, dynamics, force, part, geometry, measured.
"""
