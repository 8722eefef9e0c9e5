"""The command line. Private: use the names in `rollcut.__all__`."""
