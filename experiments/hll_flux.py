"""Another numerical flux: the two waves of Harten, Lax and van Leer, beside two built-in ones."""

import ufl
from ufl.core.expr import Expr

import rollcut
from rollcut_forms import Euler


def hll(law: Euler, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
    """`drift` is the mesh's own speed along the normal."""
    flows = [ufl.dot(law.velocity(u), normal) - drift for u in (left, right)]
    sounds = [law.sound_speed(u) for u in (left, right)]
    low = ufl.min_value(ufl.min_value(flows[0] - sounds[0], flows[1] - sounds[1]), 0)
    high = ufl.max_value(ufl.max_value(flows[0] + sounds[0], flows[1] + sounds[1]), 0)
    fluxes = [law.relative_flux(u, normal, drift) for u in (left, right)]
    return (high * fluxes[0] - low * fluxes[1] + low * high * (right - left)) / (high - low)


wave = {"density": "1 + 0.5*sin(2*pi*(x - t/2))", "velocity": [0.5], "pressure": 1}
case = {
    "model": "conservation",
    "mesh": {"box": [[0], [1]], "cells": [100], "periodic": True},
    "equation": {"law": "euler", "initial": wave, "exact": wave},
    "scheme": {"degree": 0, "end": 0.5},
}
errors = {
    "lax-friedrichs": rollcut.run(case).l2_error,
    "hll": rollcut.run(case, forms=rollcut.ConservationForms(numerical_flux=hll)).l2_error,
    "hllc": rollcut.run(rollcut.load_case(case, {"scheme.flux": "hllc"})).l2_error,
}
for name, error in errors.items():
    print(f"{name:<16}{error:.3e}")
