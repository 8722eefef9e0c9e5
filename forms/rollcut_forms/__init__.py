"""The physics of rollcut, as functions that return UFL.

Every function takes its measure, so the caller chooses the domain and the quadrature.
"""

from rollcut_forms._ale import boundary_flux, conservation, dilation
from rollcut_forms._beam import beam_mass, beam_stiffness
from rollcut_forms._contact import dome_pressure, stribeck_friction
from rollcut_forms._elasticity import (
    elastic_support,
    elasticity,
    hooke,
    mass,
    strain,
    viscosity,
    weighted,
)
from rollcut_forms._fluxes import engquist_osher, godunov, hllc, lax_friedrichs, upwind
from rollcut_forms._hamilton_jacobi import (
    boundary_gradients,
    hamilton_jacobi,
    hamiltonian_speeds,
    one_sided_gradients,
    vanishing_viscosity,
)
from rollcut_forms._laws import Euler, Law, ScalarLaw, flux_derivatives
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
    "Euler",
    "Law",
    "ScalarLaw",
    "beam_mass",
    "beam_stiffness",
    "boundary_flux",
    "boundary_gradients",
    "conservation",
    "dilation",
    "dome_pressure",
    "elastic_support",
    "elasticity",
    "engquist_osher",
    "flux_derivatives",
    "godunov",
    "hamilton_jacobi",
    "hamiltonian_speeds",
    "hllc",
    "hooke",
    "inflow",
    "lax_friedrichs",
    "mass",
    "one_sided_gradients",
    "patch_mean",
    "patch_traction",
    "reaction",
    "rolling_velocity",
    "strain",
    "stribeck_friction",
    "throughput",
    "upwind",
    "upwind_seminorm",
    "upwind_trace",
    "upwind_transport",
    "vanishing_viscosity",
    "viscosity",
    "weighted",
]
