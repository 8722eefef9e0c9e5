"""One function for each command. Private: use the names in `rollcut.__all__`."""
