"""Cutter, workpiece, time stepping and stability. Private: use the names in `rollcut.__all__`."""
