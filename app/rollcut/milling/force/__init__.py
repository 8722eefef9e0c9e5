"""Which piece of which edge cuts, and with what force.

Others take `Coefficients`, `engage`, and the compiled kernels that both steppers call.
"""
