"""The sections of the dimensionless models, and `solve_pde`, which runs them."""
