"""Which piece of which edge cuts, and with what force.

Others take `Coefficients`, the `Engagement` with its mean force, and the table and the compiled
kernels that both steppers use.
"""
