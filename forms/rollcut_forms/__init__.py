"""The physics of rollcut, as functions that return UFL.

Every function takes its measure, so the caller chooses the domain and the quadrature.
"""

from rollcut_forms._elasticity import (
    elastic_support,
    elasticity,
    hooke,
    mass,
    strain,
    viscosity,
    weighted,
)
from rollcut_forms._patch import patch_mean, patch_traction

__all__ = [
    "elastic_support",
    "elasticity",
    "hooke",
    "mass",
    "patch_mean",
    "patch_traction",
    "strain",
    "viscosity",
    "weighted",
]
