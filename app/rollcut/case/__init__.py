"""Case files, units and tables, into validated objects. Private: use the names in `rollcut.__all__`."""
