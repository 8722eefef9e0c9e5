"""Commented case files. Private: use the names in `rollcut.__all__`."""
