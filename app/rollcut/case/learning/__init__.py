"""From a table of test cuts and their recordings to the trials of a milling case."""
