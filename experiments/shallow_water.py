"""Another conservation law, and its convergence table: a whirl drifts in shallow water."""

import numpy as np
import ufl
from ufl.core.expr import Expr

import rollcut
from rollcut_forms import Law


class ShallowWater(Law):
    """With gravity 1."""

    names = ("depth", "discharge_x", "discharge_y")

    def velocity(self, u: Expr) -> Expr:
        return ufl.as_vector([u[1], u[2]]) / u[0]

    def flux(self, u: Expr) -> Expr:
        v = self.velocity(u)
        stress = u[0] * ufl.outer(v, v) + u[0] ** 2 / 2 * ufl.Identity(2)
        return ufl.as_matrix([[u[1], u[2]], list(stress[0, :]), list(stress[1, :])])

    def speed(self, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
        return ufl.max_value(
            *(
                abs(ufl.dot(self.velocity(u), normal) - drift) + ufl.sqrt(u[0])
                for u in (left, right)
            )
        )


swirl = "0.4*exp((1 - (x - t)**2 - y**2)/2)"
depth = f"(1 - ({swirl})**2/2)"
whirl = [depth, f"{depth}*(1 - y*{swirl})", f"{depth}*(x - t)*{swirl}"]

cells, errors = np.array([8, 16, 32]), []
for count in cells.tolist():
    case = {
        "model": "conservation",
        "mesh": {
            "box": [[-3, -3], [3, 3]],
            "cells": [count, count],
            "motion": ["x + t*(9 - x**2)/20", "y"],
        },
        "equation": {"law": "custom", "initial": whirl, "inflow": whirl, "exact": whirl},
        "scheme": {"degree": 1, "end": 0.5},
    }
    errors.append(rollcut.run(case, forms=rollcut.ConservationForms(law=ShallowWater())).l2_error)

study = rollcut.Study("Shallow water, P1, moving mesh, L²", 6 / cells, np.array(errors), 2)
print(study)
