"""The distributed mesh and its motion, the polynomials on it, and the assembly of forms.

Others take `Domain`, `Space`, `Ale` and the compiled forms, which large meshes run in `Lanes`.
"""
