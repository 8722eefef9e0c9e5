"""UFL forms, compiled once and then assembled without allocating."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, la
from ufl.algorithms.check_arities import ArityMismatch

from rollcut.dg.space import _kernels
from rollcut.dg.space._domain import Domain, Entities
from rollcut.dg.space._lanes import FLAGS, in_lanes
from rollcut.dg.space._polynomials import Space, has_rows, rows_of
from rollcut.support._compiling import compiled, in_reals, used_coefficients
from rollcut.support._errors import CaseError
from rollcut.support._types import Flags, Floats, Integers


def _compile(domain: Domain, form: ufl.Form) -> Any:
    try:
        return compiled(
            domain.comm,
            lambda options: fem.compile_form(MPI.COMM_SELF, in_reals(form), jit_options=options),
            FLAGS,
        )
    except ArityMismatch as error:
        raise CaseError(
            "forms: every term must be linear in the test function, and in rolling contact also in "
            f"u. {error}"
        ) from None
    except ValueError as error:
        if "restricted" not in str(error):
            raise
        raise CaseError(
            'forms: on dS, a discontinuous Function needs its side, like f("+"). A law\'s flux and '
            f"speed know no side, so give them continuous Functions. {error}"
        ) from None


def dolfinx_form(
    domain: Domain, form: ufl.Form, boundaries: Mapping[int, Entities] | None = None
) -> fem.Form:
    """For DOLFINx's own assembler. `boundaries` gives the facets of each `ds(tag)`. Collective."""
    facets = [
        (tag, np.column_stack([own.cells[:, 0], own.facets[:, 0]]).ravel())
        for tag, own in (boundaries or {}).items()
    ]
    return fem.create_form(
        _compile(domain, form),
        [own.ufl_function_space() for own in form.arguments()],
        domain.mesh,
        {fem.IntegralType.exterior_facet: facets},
        {own: own for own in form.coefficients()},
        {own: own for own in form.constants()},
    )


class _Integral(NamedTuple):
    number: int
    kernel: int
    entities: Entities


class _Compiled:
    """A form whose coefficients' ghosts the caller updates.

    `varying` are those of the domain's constants that change; a user's always may. `boundaries`
    gives the facets of each `ds(tag)`.
    """

    def __init__(
        self,
        domain: Domain,
        form: ufl.Form,
        varying: Sequence[fem.Constant] = (),
        boundaries: Mapping[int, Entities] | None = None,
    ) -> None:
        self._domain, self._code = domain, _compile(domain, form)
        if any(
            own.subdomain_id() not in ("everywhere", *(boundaries or ()))
            for own in form.integrals()
        ):
            raise CaseError("forms: the measures of a case have no tags. Use a rollcut.Stepper.")
        ufcx, ffi = self._code.ufcx_form, self._code.module.ffi
        self._integrals: list[_Integral] = []
        for kind, everywhere in enumerate((domain.cells, domain.exterior, domain.interior)):
            for index in range(
                ufcx.form_integral_offsets[kind], ufcx.form_integral_offsets[kind + 1]
            ):
                tag = ufcx.form_integral_ids[index]
                entities = everywhere if tag == -1 else (boundaries or {})[tag]
                kernel = int(
                    ffi.cast("uintptr_t", ufcx.form_integrals[index].tabulate_tensor_float64)
                )
                if len(entities.cells):
                    self._integrals.append(_Integral(index, kernel, entities))

        values = [np.ravel(constant.value) for constant in form.constants()]
        self._constants = np.concatenate([*values, [0.0]])
        ends = np.cumsum([len(value) for value in values], dtype=int)
        self._varying = [
            (self._constants[end - len(value) : end].reshape(constant.value.shape), constant.value)
            for constant, value, end in zip(form.constants(), values, ends, strict=True)
            if not domain.has_made(constant) or any(constant is other for other in varying)
        ]

        used = used_coefficients(form, ufcx)
        # The loops here take up to three discontinuous functions. DOLFINx's take anything.
        self._general = None
        if domain.total(int(len(used) > 3 or not all(map(has_rows, used)))):
            self._general, used = dolfinx_form(domain, form, boundaries), []
        coefficients = [*map(rows_of, used), *[np.empty((0, 0))] * (3 - len(used))]
        self._width = form.arguments()[0].ufl_element().dim
        tensor = (2 * self._width) ** len(form.arguments())
        work = np.zeros((3, max(tensor, 2 * sum(rows.shape[1] for rows in coefficients), 48)))
        self._inputs = domain.corners, *coefficients, self._constants, work

    def _refresh(self) -> None:
        for packed, value in self._varying:
            packed[...] = value


class VectorForm(_Compiled):
    """A linear form. Only these are assembled often enough to be worth vectorising."""

    def __init__(
        self,
        domain: Domain,
        form: ufl.Form,
        varying: Sequence[fem.Constant] = (),
        boundaries: Mapping[int, Entities] | None = None,
    ) -> None:
        super().__init__(domain, form, varying, boundaries)
        space, ufcx = form.arguments()[0].ufl_function_space(), self._code.ufcx_form
        self._lanes = in_lanes(self._code.module, ufcx, space, used_coefficients(form, ufcx))
        self._batch()

    def _batch(self) -> None:
        if self._lanes is not None:
            self._lanes = self._lanes.over((own.number, own.entities) for own in self._integrals)

    def add_to(self, rows: Floats, weight: float = 1.0) -> None:
        """Add the form's value for each owned cell to its row."""
        self._refresh()
        if self._lanes is not None:
            self._lanes.add_to(rows, len(rows), self._constants, weight)
        elif self._general is not None:
            vector = fem.assemble_vector(self._general)
            vector.scatter_reverse(la.InsertMode.add)
            rows += weight * vector.array[: rows.size].reshape(rows.shape)
        else:
            for _, kernel, entities in self._integrals:
                _kernels.add_vector(kernel, *entities, *self._inputs, weight, rows)

    def restricted(self, keeps: Callable[[Integers], Flags]) -> "VectorForm":
        """Over the cells and facets that `keeps` picks by their `Entities.cells`."""
        part = copy.copy(self)
        part._integrals = [
            own._replace(entities=own.entities.where(chosen))
            for own in self._integrals
            if (chosen := keeps(own.entities.cells)).any()
        ]
        part._batch()
        return part

    @property
    def cell_kernel(self) -> tuple[int, Floats]:
        """Its address and constants, for `call_kernel`."""
        integral = self._code.ufcx_form.form_integrals[0]
        return int(
            self._code.module.ffi.cast("uintptr_t", integral.tabulate_tensor_float64)
        ), self._constants

    def assemble(self) -> Floats:
        rows = np.zeros((self._domain.owned, self._width))
        self.add_to(rows)
        return rows


class CellValues:
    """A vector expression at the centre of each owned cell, or its mean by a finer rule. Collective."""

    def __init__(
        self, domain: Domain, values: Any, varying: Sequence[fem.Constant] = (), quadrature: int = 0
    ) -> None:
        space = Space(domain, 0, len(values))
        # The constant keeps the form alive if the expression is plainly zero.
        values = values + domain.constant(np.zeros(len(values)))
        scale = space.constant_value / abs(ufl.JacobianDeterminant(domain.mesh))
        weighted = ufl.dot(values, ufl.TestFunction(space.functions)) * scale
        self._form = VectorForm(domain, weighted * domain.measures(quadrature)[0], varying)

    def __call__(self) -> Floats:
        return self._form.assemble()


class MatrixForm(_Compiled):
    """A bilinear form. `blocks[c, n]` acts on the cell `sources[c, n]`."""

    @cached_property
    def sources(self) -> Integers:
        domain = self._domain
        return np.column_stack([np.arange(domain.owned), domain.neighbours]).astype(np.int32)

    @cached_property
    def blocks(self) -> Floats:
        return np.zeros((*self.sources.shape, self._width, self._width))

    def assemble(self) -> Floats:
        if self._general is not None:
            raise CaseError(
                "forms: here a form may hold at most three functions, all discontinuous. Write the "
                "rest as UFL expressions."
            )
        self._refresh()
        self.blocks.fill(0.0)
        for _, kernel, entities in self._integrals:
            _kernels.add_blocks(kernel, *entities, *self._inputs, self.blocks)
        return self.blocks


class BlockMatrix:
    """A matrix without the blocks that upwinding leaves empty, with each cell's rows scaled."""

    def __init__(self, form: MatrixForm, row_scales: Floats) -> None:
        sizes = np.abs(form.assemble()).max(axis=(2, 3), initial=0)
        kept = ~(sizes <= 1e-15 * sizes.max(axis=1, keepdims=True))
        self._starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
        self._sources = form.sources[kept]
        self._blocks = form.blocks[kept] * row_scales[np.nonzero(kept)[0], None, None]
        self._unrolled = (0,) * form.blocks.shape[2]

    def multiply(self, state: Floats, out: Floats) -> None:
        _kernels.multiply_blocks(
            self._starts, self._sources, self._blocks, state, out, self._unrolled
        )
