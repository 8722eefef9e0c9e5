"""Boxes, mesh files, CAD and named regions. Private: use the names in `rollcut.__all__`."""
