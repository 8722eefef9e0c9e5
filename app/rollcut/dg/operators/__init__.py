"""The semi-discrete operator of each model, from its UFL form, and the limiters."""
