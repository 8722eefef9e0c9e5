"""The manufactured solution of Hömberg, Rott and Sturm, section 5.1.

The material, the cutter's mass and stiffness, and the frequencies are the paper's. It does not
state the block's size or the amplitudes. UFL derives the sources from the solution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

from rollcut.mesh._box import grid_solid
from rollcut.mesh._regions import SIDES, named_nodes
from rollcut.milling.part._material import Damping, Material
from rollcut.milling.part._workpiece import Fixture, Workpiece
from rollcut.milling.simulation._delay_problem import DelayProblem, solve
from rollcut.support._compiling import assemblable
from rollcut.support._types import Floats
from rollcut.verification._study import Study

_EDGE = 1.0
_MATERIAL = Material(youngs_modulus=70e9, poisson_ratio=0.33, density=2700.0)
_VISCOSITY = 1e6  # far above the paper's, so that an error in this term would show
_MASS, _STIFFNESS, _DAMPING_RATIO = 0.03993, 1340049.648, 0.011
_OMEGA = 2 * np.pi * np.array([100.0, 5.0, 5.0, 50.0])
_COUPLING, _SPIN, _DELAY = 3e5, 2 * np.pi * 40, 0.004
_FIELD_SCALE, _TOOL_SCALE = 1e-3, 2e-5
_TOOL_OMEGA = 2 * np.pi * np.array([60.0, 45.0, 30.0, 80.0])


def _swing(time: Any, sin: Any, cos: Any) -> list[Any]:
    a, b, c, d = _OMEGA.tolist()
    return [sin(a * time) + cos(b * time), sin(c * time) + cos(d * time), 0 * time]


def _displacement(x: Any, time: Any) -> Any:
    """(136)."""
    shape = x[0] * x[2] * (x[0] - _EDGE) * (x[1] - _EDGE) * (x[2] - _EDGE)
    return _FIELD_SCALE * shape * ufl.as_vector(_swing(time, ufl.sin, ufl.cos))


def _tool(time: float, derivative: int = 0) -> Floats:
    """(137), or a derivative of it."""
    phases = _TOOL_OMEGA * time + np.pi / 2 * (np.array([0, 1, 0, 1]) + derivative)
    a, b, c, d = _TOOL_SCALE * _TOOL_OMEGA**derivative * np.sin(phases)
    return np.array([a, b, c + d])


def _coupling(time: float) -> Floats:
    """(140)."""
    sin, cos = _COUPLING * np.sin(_SPIN * time), _COUPLING * np.cos(_SPIN * time)
    return np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]])


@dataclass(frozen=True)
class _Manufactured:
    """The patch is the face y = 0, or a rectangle that swings over it across the facets."""

    is_moving: bool

    def patch(self, time: float) -> Floats:
        if not self.is_moving:
            return _EDGE * np.array([[1e-9, -1, 1e-9], [1 - 1e-9, 1e-9, 1 - 1e-9]])
        x, z = 0.35 + 0.3 * np.sin(300 * time), 0.4 + 0.2 * np.cos(200 * time)
        return _EDGE * np.array([[x, -1, z], [x + 0.3, 1e-9, z + 0.22]])

    def mean(self, time: float) -> Floats:
        """(139), for any rectangle."""
        low, high = self.patch(time)[:, ::2]
        factors = (high**2 + high * low + low**2) / 3 - _EDGE * (high + low) / 2
        return -_FIELD_SCALE * _EDGE * factors.prod() * np.array(_swing(time, np.sin, np.cos))

    def force(self, time: float) -> Floats:
        now, then = (_tool(t) - self.mean(t) for t in (time, time - _DELAY))
        return _coupling(time) @ (now - then)

    def problem(self) -> DelayProblem:
        damping = 2 * _DAMPING_RATIO * np.sqrt(_MASS * _STIFFNESS)

        def tool_force(time: float) -> Floats:
            needed = _MASS * _tool(time, 2) + damping * _tool(time, 1) + _STIFFNESS * _tool(time)
            return needed - self.force(time)

        def initial_velocity(x: Any) -> Any:
            time = ufl.variable(fem.Constant(_mesh_of(x), 0.0))
            return ufl.diff(_displacement(x, time), time)

        return DelayProblem(
            mass=_MASS * np.eye(3),
            damping=damping * np.eye(3),
            stiffness=_STIFFNESS * np.eye(3),
            coupling=_coupling,
            delay=_DELAY,
            patch=self.patch,
            tool_history=_tool,
            patch_history=self.mean,
            tool_velocity=_tool(0.0, 1),
            initial_displacement=lambda x: _displacement(x, 0.0),
            initial_velocity=initial_velocity,
            tool_force=tool_force,
            patch_force=self.force,
            load=_sources,
        )


def _mesh_of(expression: Any) -> Any:
    return ufl.domain.extract_unique_domain(expression)


def _sources(v: Any, constant_time: Any) -> Any:
    """(131) and (132), from the strong form, so that they do not lean on the forms under test."""
    mesh, time = _mesh_of(v), ufl.variable(constant_time)
    u = _displacement(ufl.SpatialCoordinate(mesh), time)
    velocity = ufl.diff(u, time)
    stress = _MATERIAL.lame_lambda * ufl.div(u) * ufl.Identity(3)
    stress += 2 * _MATERIAL.shear_modulus * ufl.sym(ufl.grad(u))
    stress += _VISCOSITY * ufl.sym(ufl.grad(velocity))
    body_force = _MATERIAL.density * ufl.diff(velocity, time) - ufl.div(stress)
    traction = stress * ufl.FacetNormal(mesh)
    return ufl.dot(body_force, v) * ufl.dx(degree=5) + ufl.dot(traction, v) * ufl.ds(degree=6)


def _errors(
    cell: str, degree: int, cells: int, steps: int, end: float, is_moving: bool, comm: MPI.Comm
) -> tuple[float, float]:
    """The largest errors over time, (143) and (144), with `steps` steps to a delay."""
    solid = grid_solid([np.linspace(0, _EDGE, cells + 1)] * 3, cell)
    fixtures = tuple(Fixture(named_nodes(solid, side)) for side in SIDES if side != "y-min")
    workpiece = Workpiece(solid, _MATERIAL, fixtures, Damping(viscosity=_VISCOSITY), degree)
    squares: list[float] = []
    compiled: list[Any] = []

    def measure(time: float, solution: fem.Function) -> None:
        if not compiled:
            mesh = solution.function_space.mesh
            now = fem.Constant(mesh, 0.0)
            error = solution - _displacement(ufl.SpatialCoordinate(mesh), now)
            norm = ufl.inner(error, error) + ufl.inner(ufl.grad(error), ufl.grad(error))
            compiled.extend([now, assemblable(comm, norm * ufl.dx(degree=6))])
        compiled[0].value = time
        squares.append(comm.allreduce(fem.assemble_scalar(compiled[1])))

    solution = solve(
        workpiece, _Manufactured(is_moving).problem(), end, _DELAY / steps, comm, measure
    )
    misses = solution.tool_displacement - np.array([_tool(time) for time in solution.time])
    return float(np.sqrt(max(squares))), float(np.linalg.norm(misses, axis=1).max())


def studies(comm: MPI.Comm) -> Iterator[Study]:
    for is_moving in (False, True):
        patch = "moving patch" if is_moving else "fixed patch"
        # Quadratic hexahedra hold the solution exactly, which leaves the error in time alone.
        steps = np.array([128, 256, 512])
        errors = np.array(
            [_errors("hexahedron", 2, 2, n, 3 * _DELAY, is_moving, comm) for n in steps]
        )
        yield Study(f"Time, workpiece in H¹, {patch}", _DELAY / steps, errors[:, 0], 2)
        yield Study(f"Time, cutter, {patch}", _DELAY / steps, errors[:, 1], 2)
        for degree, cells in ((1, np.array([4, 8, 12])), (2, np.array([3, 5, 7]))):
            errors = np.array(
                [
                    _errors("tetrahedron", degree, n, 48, 1.5 * _DELAY, is_moving, comm)
                    for n in cells
                ]
            )
            yield Study(f"Space, P{degree} in H¹, {patch}", _EDGE / cells, errors[:, 0], degree)
