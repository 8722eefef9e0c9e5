"""The report of each milling command, and the figures that they share."""
