"""The sections of a milling case, and the `build_*` functions that make a job of them."""
