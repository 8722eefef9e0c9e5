"""Assembling a linear form on four or eight cells at once, where the processor and compiler can."""

import ctypes
import hashlib
import logging
import os
import platform
import shlex
import subprocess
import sysconfig
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from llvmlite.binding import get_host_cpu_features

from rollcut.dg.space._domain import Entities
from rollcut.dg.space._lane_code import Layout, lane_code
from rollcut.support._compiling import compiled
from rollcut.support._types import Floats, Integers

FLAGS = ["-O3", "-g0", "-w", "-ffast-math", "-fno-finite-math-only"]
LANES = 1
if platform.machine() == "x86_64":
    _features = get_host_cpu_features()
    # Hosts may share a home folder, and virtual ones of one name differ in their instructions.
    FLAGS += ["-march=native", f"-DHOST_{zlib.crc32(_features.flatten().encode())}"]
    LANES = 8 if _features.get("avx512f") else 4 if _features.get("avx") else 1

LEAST_CELLS = 1000
"""A smaller mesh would not win back the time of compiling."""
_NEIGHBOURHOOD = 1024
"""Facets are batched within runs of so many cells, whose values stay in the cache."""
_MOST_BYTES = 2**20
"""Of a batch's values, which lie on the stack."""


class _Field(NamedTuple):
    dofmap: Integers
    layout: Layout

    @classmethod
    def of(cls, dofmap: Integers, size: int) -> "_Field":
        has_rows = np.array_equal(dofmap.ravel(), np.arange(dofmap.size))
        return cls(np.ascontiguousarray(dofmap, np.int32), Layout(dofmap.shape[1], size, has_rows))


def _library(code: str, folder: Path) -> ctypes.CDLL | None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, *FLAGS, f"-mprefer-vector-width={64 * LANES}", "-fPIC", "-c"]
    target = folder / f"lanes_{hashlib.sha1(repr((command, code)).encode()).hexdigest()}.so"
    try:
        if not target.exists():
            with TemporaryDirectory(dir=folder) as scratch:
                (Path(scratch) / "lanes.c").write_text(code)
                # Linked with -ffast-math, it would have the whole process flush tiny numbers to zero.
                for step in ([*command, "lanes.c"], [*compiler, "-shared", "lanes.o", "-lm"]):
                    subprocess.run(step, cwd=scratch, text=True, capture_output=True, check=True)
                (Path(scratch) / "a.out").replace(target)
        return ctypes.CDLL(str(target))
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", error)
        logging.getLogger("rollcut").debug("A form is assembled cell by cell: %s", cause)
        return None


def _batches(entities: Entities, sides: int) -> Integers:
    """Laid out as `batch` is in the C."""
    cells, facets, turns = (part[:, :sides].astype(np.int64) for part in entities)
    keys = np.column_stack([turns, facets, cells[:, 0] // _NEIGHBOURHOOD])
    order = np.lexsort(keys.T)
    changes = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1), True])
    within = np.arange(len(order)) - np.repeat(changes[:-1], np.diff(changes))
    starts = np.flatnonzero(within % LANES == 0)
    counts = np.diff(np.r_[starts, len(order)])
    members = order[starts[:, None] + np.minimum(np.arange(LANES), counts[:, None] - 1)]
    batches = np.zeros((len(starts), 2 * LANES + 4), dtype=np.int32)
    for side in range(sides):
        batches[:, side * LANES : (side + 1) * LANES] = cells[members, side]
        batches[:, 2 * LANES + side] = facets[members[:, 0], side]
        batches[:, -1] |= turns[members[:, 0], side] << 8 * side
    batches[:, -2] = counts
    return batches


class Lanes:
    """A form's vectorised kernels. `over` gives them their cells and facets."""

    def __init__(
        self,
        library: ctypes.CDLL,
        sides: Sequence[int],
        fields: Sequence[_Field],
        inputs: Sequence[Floats],
    ) -> None:
        self._library, self._sides, self._fields, self._inputs = library, sides, fields, inputs
        self._values = np.array([0, *(own.ctypes.data for own in inputs)], dtype=np.uintp)
        self._dofmaps = np.array([own.dofmap.ctypes.data for own in fields], dtype=np.uintp)
        self._loops: list[tuple[Any, Integers]] = []

    def over(self, integrals: Iterable[tuple[int, Entities]]) -> "Lanes":
        """Each integral goes by its place in the compiled form."""
        found = Lanes(self._library, self._sides, self._fields, self._inputs)
        address, number = ctypes.c_void_p, ctypes.c_int
        for index, entities in integrals:
            loop = self._library[f"add_{index}"]
            loop.argtypes = address, number, address, address, address, ctypes.c_double, number
            if len(entities.cells):
                found._loops.append((loop, _batches(entities, self._sides[index])))
        return found

    def add_to(self, out: Floats, cells: int, constants: Floats, weight: float = 1.0) -> None:
        """`out` has the unknowns of the first so many local cells."""
        assert out.flags.c_contiguous
        self._values[0] = out.ctypes.data
        fixed = self._values.ctypes.data, self._dofmaps.ctypes.data, constants.ctypes.data
        for loop, batches in self._loops:
            loop(batches.ctypes.data, len(batches), *fixed, weight, cells)


def entities_of(form: fem.Form) -> Iterator[tuple[int, Entities]]:
    """What DOLFINx integrates each of a form's kernels over. Collective."""
    topology, number = form.mesh.topology, 0
    topology.create_entity_permutations()
    cells = topology.index_map(topology.dim)
    turns = topology.get_facet_permutations().reshape(cells.size_local + cells.num_ghosts or 1, -1)
    for kind, width in (("cell", 1), ("exterior_facet", 2), ("interior_facet", 4)):
        for index in range(form.num_integrals(fem.IntegralType[kind], 0)):
            listed = form._cpp_object.domains(fem.IntegralType[kind], index).reshape(-1, width)
            own, facets = listed[:, ::2], listed[:, 1::2] if width > 1 else 0 * listed
            yield number, Entities(own, facets, turns[own, facets])
            number += 1


def in_lanes(
    module: Any, ufcx_form: Any, space: fem.FunctionSpace, coefficients: Sequence[fem.Function]
) -> Lanes | None:
    """From a form that FFCx has compiled, with the coefficients that it uses. Collective.

    It is None on every rank, or on none.
    """
    mesh, offsets = space.mesh, [ufcx_form.form_integral_offsets[kind] for kind in range(6)]
    spaces = [space, *(own.function_space for own in coefficients)]
    fields = [_Field.of(own.dofmap.list, own.dofmap.bs) for own in spaces]
    fields.insert(1, _Field.of(mesh.geometry.dofmaps[0], 3))
    suits = (
        LANES > 1
        and mesh.topology.index_map(mesh.topology.dim).size_global >= LEAST_CELLS
        and mesh.topology.cell_name() not in ("prism", "pyramid")  # with two kinds of facets
        and offsets[3] == offsets[-1]
        and all(own.mesh is mesh and not own.element.needs_dof_transformations for own in spaces)
        and 16 * LANES * sum(own.layout.nodes * own.layout.size for own in fields) < _MOST_BYTES
    )
    if not mesh.comm.allreduce(suits, MPI.LAND):
        return None
    sides = [1] * offsets[2] + [2] * (offsets[3] - offsets[2])
    # A rank without cells would take any field for one with rows, and compile that.
    layouts = [
        own.layout._replace(has_rows=mesh.comm.allreduce(own.layout.has_rows, MPI.LAND))
        for own in fields
    ]

    def build(options: dict[str, Any]) -> ctypes.CDLL | None:
        source = Path(module.__file__).with_name(f"{module.__name__}.c")
        try:
            code = lane_code(source.read_text(), LANES, sides, layouts)
        except (OSError, ValueError):  # an FFCx that keeps or writes its code otherwise
            return None
        return _library(code, options["cache_dir"])

    library = compiled(mesh.comm, build)
    if not mesh.comm.allreduce(library is not None, MPI.LAND) or library is None:
        return None
    return Lanes(library, sides, fields, [mesh.geometry.x, *(own.x.array for own in coefficients)])
