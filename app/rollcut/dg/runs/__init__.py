"""A model from start to end: a `solve_*` function for each, and the `Solution` that it records.

`Stepper` is for a user's own loop.
"""
