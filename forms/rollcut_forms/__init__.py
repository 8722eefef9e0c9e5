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
from rollcut_forms._transport import (
    inflow,
    reaction,
    rolling_velocity,
    throughput,
    upwind_seminorm,
    upwind_trace,
    upwind_transport,
)

__all__ = [
    "elastic_support",
    "elasticity",
    "hooke",
    "inflow",
    "mass",
    "patch_mean",
    "patch_traction",
    "reaction",
    "rolling_velocity",
    "strain",
    "throughput",
    "upwind_seminorm",
    "upwind_trace",
    "upwind_transport",
    "viscosity",
    "weighted",
]
