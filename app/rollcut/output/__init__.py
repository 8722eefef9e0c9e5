"""Tables, fields and reports. Private: use the names in `rollcut.__all__`."""
