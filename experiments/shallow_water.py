"""Another conservation law: shallow water in a whirl, at rest over a bump, and onto a dry bed."""

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

import rollcut
from rollcut_forms import Law


class ShallowWater(Law):
    """With gravity 1. The case gives the slope of the bed as a source."""

    def __init__(self, dimension: int) -> None:
        self.names = ("depth", "discharge_x", "discharge_y")[: dimension + 1]

    def velocity(self, u: Expr) -> Expr:
        """It stays bounded where the bed runs dry."""
        scale = 2 * u[0] / (u[0] ** 2 + ufl.max_value(u[0], 1e-6) ** 2)
        return scale * ufl.as_vector(list(u)[1:])

    def flux(self, u: Expr) -> Expr:
        v = self.velocity(u)
        stress = u[0] * ufl.outer(v, v) + u[0] ** 2 / 2 * ufl.Identity(len(v))
        return ufl.as_matrix([list(u[0] * v), *(list(stress[n, :]) for n in range(len(v)))])

    def speed(self, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
        def fastest(u: Expr) -> Expr:
            return abs(ufl.dot(self.velocity(u), normal) - drift) + ufl.sqrt(abs(u[0]))

        return ufl.max_value(fastest(left), fastest(right))

    def mirror(self, u: Expr, normal: Expr, drift: Expr) -> Expr:
        discharge = ufl.as_vector(list(u)[1:])
        across = ufl.dot(discharge, normal) - drift * u[0]
        return ufl.as_vector([u[0], *(discharge - 2 * across * normal)])

    def positive(self, u: Expr) -> list[Expr]:
        return [u[0]]


def solve(mesh: dict[str, Any], equation: dict[str, Any], **tables: Any) -> rollcut.PdeResult:
    case = {"model": "conservation", "mesh": mesh, "equation": {"law": "custom", **equation}}
    law = ShallowWater(len(mesh["cells"]))
    return rollcut.run(case | tables, forms=rollcut.ConservationForms(law=law))


swirl = "0.4*exp((1 - (x - t)**2 - y**2)/2)"
depth = f"(1 - ({swirl})**2/2)"
whirl = [depth, f"{depth}*(1 - y*{swirl})", f"{depth}*(x - t)*{swirl}"]
cells, square = np.array([8, 16, 32]), [[-3, -3], [3, 3]]
errors = [
    solve(
        {"box": square, "cells": [count, count], "motion": ["x + t*(9 - x**2)/20", "y"]},
        dict.fromkeys(("initial", "inflow", "exact"), whirl),
        scheme={"degree": 1, "end": 0.5},
    ).l2_error
    for count in cells.tolist()
]
study = rollcut.Study("A whirl, P1, moving mesh, L²", 6 / cells, np.array(errors), 2)
print(study)

# The bed is continuous, and a polynomial of the scheme's degree in each cell: so the balance is exact.
still = ["0.5 - max(0, 0.2 - 0.05*(x - 10)**2)", 0]
slope = "where(8 < x < 12, -0.1*(x - 10), 0)"
lake = solve(
    {"box": [[0], [25]], "cells": [50]},
    {"initial": still, "exact": still, "source": [0, f"-depth*{slope}"]},
    boundary={"default": "wall"},
    scheme={"degree": 2, "end": 20, "limiter": ["tvb", "positivity"]},
)
print(f"A lake at rest moves by {lake.linf_error:.1e}")

fan = "max(0, min(3, 2 - x/(t + 1e-99)))/3"
ritter = [f"({fan})**2", f"({fan})**2 * 2*(1 - {fan})"]
cells = np.array([100, 200, 400])
dams = [
    solve(
        {"box": [[-2], [3]], "cells": [count]},
        {"initial": ["where(x < 0, 1, 0)", 0], "exact": ritter},
        scheme={"degree": 2, "end": 1, "limiter": ["tvb", "positivity"], "tvb": 10},
    )
    for count in cells.tolist()
]
errors = [dam.summary["l1_error"] for dam in dams]
dam_study = rollcut.Study("A dam breaks onto a dry bed, P2, L¹", 5 / cells, np.array(errors), 1)
print(dam_study)
