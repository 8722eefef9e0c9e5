"""From the validated sections of a milling case to the solvers' objects."""
