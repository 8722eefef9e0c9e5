"""Convergence studies. Private: use the names in `rollcut.__all__`."""
