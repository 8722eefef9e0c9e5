"""Time schemes and their stable steps: Runge-Kutta, explicit or implicit, and space-time expansions.

Others take `Tableau`, `Stepping`, and an `Integrator` for each kind of scheme.
"""
