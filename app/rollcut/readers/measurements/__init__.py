"""Tap tests and cutting forces. Others take `read_tap_test` and `read_forces`."""
