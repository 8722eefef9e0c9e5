"""The schemas of case files, and building the solvers' objects from them.

Others take `load_case` and `Case` from here, and the builders from the folder of their model.
"""
