"""A round rod that bends in one plane, from the beam's forms. Whole on every rank."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy.linalg import eigh

import rollcut_forms
from rollcut.milling.part._material import Material
from rollcut.support._compiling import assemblable
from rollcut.support._types import Floats

_SPREAD = 0.7  # the slope of the cone in which stress spreads behind a shoulder; the corner only adds mass


@dataclass(frozen=True, eq=False)
class Rod:
    """Its unknowns are the deflection and the rotation at each of `heights`, from the tip to the root."""

    heights: Floats
    stiffness: Floats
    mass: Floats

    @cached_property
    def clamped_modes(self) -> tuple[Floats, Floats]:
        """With the root held: angular frequencies, and columns of unit modal mass."""
        omega, shapes = lowest_first(self.stiffness[:-2, :-2], self.mass[:-2, :-2])
        return omega, np.pad(shapes, ((0, 2), (0, 0)))

    @property
    def rigid_motions(self) -> Floats:
        """Columns for a unit deflection of the root, and a unit slope that rises towards the tip."""
        motions = np.zeros((len(self.mass), 2))
        motions[::2, 0], motions[::2, 1], motions[1::2, 1] = 1, self.heights[-1] - self.heights, -1
        return motions

    def shaken(self, omega: float) -> Floats:
        """The deflections, as shares of the tip's, where the root swings sideways."""
        own, shapes = self.clamped_modes
        moved = self.rigid_motions[:, 0]
        motion = moved + shapes @ (
            shapes.T @ self.mass @ moved * omega**2 / (own**2 - omega**2 + 1e-12 * own**2)
        )
        return motion[::2] / motion[0]


def lowest_first(stiffness: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Angular frequencies, and modes of unit modal mass. The inverse problem has the low ones best."""
    scale = np.diag(stiffness) ** -0.5
    compliances, shapes = eigh(mass * np.outer(scale, scale), stiffness * np.outer(scale, scale))
    omega = np.maximum(compliances[::-1], 1e-15 * compliances[-1]) ** -0.5
    return omega, scale[:, None] * shapes[:, ::-1] * omega


def rod(ends: Floats, diameters: Floats, material: Material) -> Rod:
    """With cells between these `ends`, each of its own diameter."""
    cells = np.column_stack([np.arange(len(diameters)), 1 + np.arange(len(diameters))])
    line = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, line, ends[:, None])
    space, constants = (
        fem.functionspace(mesh, ("Lagrange", 3, (2,))),
        fem.functionspace(mesh, ("DG", 0)),
    )

    def by_cell(values: Floats) -> fem.Function:
        function = fem.Function(constants)
        function.x.array[constants.dofmap.list[:, 0]] = values[mesh.topology.original_cell_index]
        return function

    middles = (ends[1:] + ends[:-1]) / 2
    gaps = np.maximum(np.abs(middles[:, None] - middles) - np.diff(ends) / 2, 0)
    stressed = np.min(diameters + 2 * _SPREAD * gaps, axis=1)
    area, moment = (
        np.pi * np.array([stressed, diameters]) ** 2 / 4,
        np.pi * np.array([stressed, diameters]) ** 4 / 64,
    )
    young, density = material.youngs_modulus, material.density
    shear = 3 * young / (7 + 6 * material.poisson_ratio)  # κG, with Cowper's κ of a circle
    u, v, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(mesh)
    forms = (
        rollcut_forms.beam_stiffness(
            u, v, by_cell(young * moment[0]), by_cell(shear * area[0]), dx
        ),
        rollcut_forms.beam_mass(u, v, by_cell(density * area[1]), by_cell(density * moment[1]), dx),
    )
    heights = space.tabulate_dof_coordinates()[:, 0]
    order = (2 * np.argsort(heights)[:, None] + np.arange(2)).ravel()
    stiffness, mass = (
        fem.assemble_matrix(assemblable(MPI.COMM_SELF, form)).to_dense()[np.ix_(order, order)]
        for form in forms
    )
    return Rod(np.sort(heights), stiffness, mass)
