"""Convergence studies against the papers. Each model's module offers `studies`, which `verify` runs."""
