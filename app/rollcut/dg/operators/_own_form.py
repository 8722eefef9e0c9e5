"""The operator of a user's own semi-discrete form, on the user's own mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms.check_arities import ArityMismatch

from rollcut.dg.space._lanes import entities_of, in_lanes
from rollcut.dg.space._mass import Mass
from rollcut.support._compiling import assemblable, used_coefficients
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Integers

_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def with_shared_tags(form: ufl.Form) -> ufl.Form:
    """DOLFINx takes the tags of each kind of measure from its first integral, which may have none."""
    tags: dict[str, Any] = {}
    for own in form.integrals():
        kind, data = own.integral_type(), own.subdomain_data()
        if data is not None and tags.setdefault(kind, data) is not data:
            raise CaseError(f"form: every {_MEASURES.get(kind, kind)} must have the same tags.")
    return ufl.Form(
        [own.reconstruct(subdomain_data=tags.get(own.integral_type())) for own in form.integrals()]
    )


def _check_tags(form: ufl.Form, u: fem.Function) -> None:
    """DOLFINx integrates over nothing where a tag is missing."""
    for own in form.integrals():
        name, tags = _MEASURES.get(own.integral_type(), "d"), own.subdomain_data()
        if (tag := own.subdomain_id()) == "everywhere":
            continue
        if tags is None:
            raise CaseError(
                f'form: {name}({tag}) has no tags. Use ufl.Measure("{name}", mesh, subdomain_data=tags).'
            )
        if hasattr(tags, "find") and not u.function_space.mesh.comm.allreduce(len(tags.find(tag))):
            warn(f"form: nothing has the tag {tag}, so the term with {name}({tag}) is zero.")


def _checked(form: Any, u: Any) -> ufl.Form:
    """Linear in the test function alone."""
    if not isinstance(u, fem.Function) or u.x.array.dtype != np.float64:
        raise CaseError("u: must be a dolfinx.fem.Function of real numbers in double precision.")
    if len(u.function_space.component()):
        raise CaseError("u: is a part of another Function. Give the whole, or `u.collapse()`.")
    if not isinstance(form, ufl.Form) or not any(own.number() == 0 for own in form.arguments()):
        raise CaseError("form: must be a UFL form with a test function: d/dt (u, v) = form.")
    if any(own.ufl_function_space() != u.function_space for own in form.arguments()):
        raise CaseError("form: its test and trial functions must be of the space of u.")
    form = ufl.replace(form, {own: u for own in form.arguments() if own.number()})
    if u not in form.coefficients() and any(
        own.ufl_function_space() == u.function_space for own in form.coefficients()
    ):
        warn("form: holds a Function of the space of u, but not u itself. Is that meant?")
    mesh = u.function_space.mesh
    if form.integrals_by_type("interior_facet") and mesh.comm.size > 1:
        top = mesh.topology.dim
        mesh.topology.create_connectivity(top - 1, top)
        neighbours = np.diff(mesh.topology.connectivity(top - 1, top).offsets)
        if mesh.comm.allreduce(int(np.sum(neighbours[mesh.topology.interprocess_facets()] < 2))):
            raise CaseError(
                "form: dS needs ghost cells under MPI. Make or read the mesh with "
                "GhostMode.shared_facet; gmsh's reader takes it through its `partitioner`."
            )
    form = with_shared_tags(form)
    _check_tags(form, u)
    return form


def _components(space: fem.FunctionSpace, mass: Mass) -> Integers:
    found = np.zeros(mass.unknowns.size, dtype=int)
    found[mass.unknowns] = np.arange(space.dofmap.bs)
    if space.dofmap.bs == 1:
        for index in range(space.num_sub_spaces):
            found[space.sub(index).dofmap.list[: len(mass.unknowns)]] = index
    return found


class FormOperator:
    """An `Operator` for d/dt (u, v) = form. Its state is the owned part of u. Collective."""

    def __init__(
        self,
        form: ufl.Form,
        u: fem.Function,
        time: fem.Constant | None,
        limiter: Callable[[fem.Function], object] | None,
        before_stage: Callable[[float], object] | None,
    ) -> None:
        self.form, self.u = _checked(form, u), u
        self._time, self._limiter, self._before_stage = time, limiter, before_stage
        space, mesh = u.function_space, u.function_space.mesh
        self.comm, self.mass = mesh.comm, Mass(space)
        try:
            self._compiled = assemblable(self.comm, self.form)
        except ArityMismatch as error:
            raise CaseError(
                f"form: every term must be linear in the test function. {error}"
            ) from None
        self._vector = fem.create_vector(space)
        ufcx = self._compiled.ufcx_form
        lanes = in_lanes(self._compiled.module, ufcx, space, used_coefficients(self.form, ufcx))
        self._lanes = lanes and lanes.over(entities_of(self._compiled))
        self._points = mesh.geometry.x.copy()
        unknowns = self.mass.unknowns
        self.values = u.x.array[: unknowns.size]
        self.components, self.numbers = _components(space, self.mass), np.zeros(unknowns.size, int)
        within = np.arange(np.prod(unknowns.shape[1:])).reshape(unknowns.shape[1:])
        try:
            cells = np.array(mesh.topology.original_cell_index[: len(unknowns)])
        except RuntimeError:  # a submesh has none
            cells = np.arange(*mesh.topology.index_map(mesh.topology.dim).local_range)
        self.numbers[unknowns] = within.size * cells[:, None, None] + within

    def has_moved(self) -> bool:
        is_still = np.array_equal(self._points, self.u.function_space.mesh.geometry.x)
        return bool(self.comm.allreduce(int(not is_still)))

    def load(self, time: float, state: Floats) -> None:
        if self._time is not None:
            self._time.value = time
        self.values[:] = state
        self.u.x.scatter_forward()

    def prepare(self, time: float, state: Floats) -> None:
        self.load(time, state)
        if self._before_stage is not None:
            self._before_stage(time)
        for own in self.form.coefficients():
            if own is not self.u:
                own.x.scatter_forward()

    def residual(self, time: float, state: Floats) -> Floats:
        """A view, which the next call overwrites."""
        self.prepare(time, state)
        self._vector.array[:] = 0.0
        if self._lanes is None:
            fem.assemble_vector(self._vector.array, self._compiled)
        else:
            cells = len(self.u.function_space.dofmap.list)
            self._lanes.add_to(self._vector.array, cells, fem.pack_constants(self._compiled))
        self._vector.scatter_reverse(la.InsertMode.add)
        return self._vector.array[: len(state)]

    def rate(self, time: float, state: Floats, out: Floats) -> None:
        self.mass.solve(self.residual(time, state), out)

    def limit(self, time: float, state: Floats) -> None:
        if self._limiter is not None:
            self.load(time, state)
            given = self._limiter(self.u)
            is_own = isinstance(given, np.ndarray) and (
                not given.size or np.may_share_memory(given, self.u.x.array)
            )
            if not (given is None or given is self.u or is_own):
                raise CaseError("limiter: must change u in place, and return nothing.")
            state[:] = self.values
