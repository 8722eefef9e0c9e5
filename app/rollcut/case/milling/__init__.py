"""The schemas of a milling case. `building` makes the solvers' objects from them."""
