"""The unit patch in DG, with its nodes at the Gauss points, and the tread's transport through it."""

import copy
import math
import threading
from typing import Any, NamedTuple, Self

from mpi4py import MPI
import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.dg.operators._transport import TransportForms
from rollcut.dg.space._assembly import MatrixForm, VectorForm
from rollcut.dg.space._domain import Domain
from rollcut.mesh._grid import Grid, box_grid, plain_grid, tensor_cells
from rollcut.rolling._stepping import compact
from rollcut.support._lanes import WIDTH, aligned
from rollcut.support._types import Floats

CELLS = {"line": 40, "rectangle": 24, "ellipse": 24}
_STILL = (0.0, 0.0, 0.0, 0.0)


def _lattice(*counts: int) -> Floats:
    lines = [np.linspace(-1, 1, count + 1) for count in counts]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def _disc(cells: int) -> Grid:
    """A square with four blocks around it, so that no cell is small. Its area is π."""
    side, rings = max(2, cells // 2), max(1, cells // 4)
    along, outwards = np.moveaxis(_lattice(side, rings), -1, 0)
    radius = np.sqrt(np.pi / (2 * side) / np.sin(np.pi / (2 * side)))
    arm = (1 - outwards) / 2 * 0.45 * (1 + 1j * along) + (1 + outwards) / 2 * radius * np.exp(
        0.25j * np.pi * along
    )
    blocks = [0.45 * _lattice(side, side) @ [1, 1j], *(arm * 1j**turn for turn in range(4))]
    starts = np.cumsum([0, *(block.size for block in blocks)])
    quads = np.vstack(
        [start + tensor_cells(block.shape) for start, block in zip(starts, blocks, strict=False)]
    )
    points = np.concatenate([block.ravel() for block in blocks])
    _, first, merged = np.unique(
        np.round(points + np.pi * (1 + 1j), 9), return_index=True, return_inverse=True
    )
    return plain_grid(
        np.column_stack([points.real, points.imag])[first], merged[quads], "quadrilateral"
    )


class Layout(NamedTuple):
    """The patch's shape, the cells along it, and the polynomials' degree."""

    shape: str
    cells: int
    degree: int

    def grid(self) -> Grid:
        if self.shape == "line":
            return box_grid([np.linspace(-1, 1, self.cells + 1)], [False])
        if self.shape == "ellipse":
            return _disc(self.cells)
        points = _lattice(self.cells, max(2, self.cells // 3))
        return plain_grid(points.reshape(-1, 2), tensor_cells(points.shape[:2]), "quadrilateral")

    def element(self) -> Any:
        cell = "interval" if self.shape == "line" else "quadrilateral"
        return basix.ufl.element(
            "DG", cell, self.degree, lagrange_variant=basix.LagrangeVariant.gl_warped
        )


class UnitPatch:
    """Whole on each rank. At Gauss points the mass is diagonal, and friction acts node by node.

    Attributes:
        points, weights: of the nodes, cell by cell of the layout's grid, with y = 0 on a line.
        places: of those nodes among the `count` that the compiled loops hold, in groups of cells.
        matrix: the transport over the mass, for a velocity of unit size, as `compact` leaves it.
        size: a cell's count of nodes.
        throughput: the fastest turnover of a cell at that velocity.
    """

    def __init__(self, layout: Layout, forms: TransportForms) -> None:
        domain, element = Domain(layout.grid(), MPI.COMM_SELF), layout.element()
        self.layout = layout
        order, size = np.argsort(domain.originals), element.dim
        # Each lane takes a run of cells, so that on a line a group's neighbours are a group too.
        groups = -(-len(order) // WIDTH)
        lane, group = np.divmod(domain.originals, groups)
        self._cells, self._firsts = np.full((groups, WIDTH), -1), WIDTH * size * group + lane
        self._cells[group, lane] = np.arange(len(order))
        self.places = np.add.outer(self._firsts[order], WIDTH * np.arange(size)).ravel()
        self.size, self.count = size, groups * size * WIDTH
        self.dimension = dimension = domain.dimension
        space = fem.functionspace(domain.mesh, element)
        u, v, x = (
            ufl.TrialFunction(space),
            ufl.TestFunction(space),
            ufl.SpatialCoordinate(domain.mesh),
        )
        dx, ds, dS = domain.measures(2 * layout.degree + 1)

        direction = domain.constant(np.zeros(3))
        moments = VectorForm(
            domain,
            ufl.dot(direction, ufl.as_vector([1, x[0], x[dimension - 1]])) * v * dx,
            [direction],
        )
        columns = []
        for unit in np.eye(3):
            direction.value = unit
            columns.append(moments.assemble())
        self._mass = columns[0]
        self.weights, along, across = (column[order].ravel() for column in columns)
        self.points = np.column_stack([along, across * (dimension - 1)]) / self.weights[:, None]

        drift, gradient = (
            domain.constant(np.zeros(dimension)),
            domain.constant(np.zeros((dimension, dimension))),
        )
        self._drift, self._gradient = drift.value, gradient.value
        velocity = rollcut_forms.rolling_velocity(x, drift, gradient)
        self._form = MatrixForm(
            domain, forms.transport(u, v, velocity, dx, ds, dS), [drift, gradient]
        )
        slots = groups * self._form.sources.shape[1]
        self.matrix = (
            np.zeros(groups + 1, dtype=np.int64),
            np.zeros((slots, WIDTH + 1), dtype=np.int64),
            aligned(np.zeros((slots, (size + 1) * size * WIDTH))),
        )
        self.throughput = 0.0
        self._direction: tuple[float, ...] = (0.0,) * 5
        self._assembling = threading.Lock()
        self.set_velocity(-1.0, _STILL)

    def copy(self) -> Self:
        """With a matrix of its own. The form is shared, since each mesh takes a communicator."""
        twin = copy.copy(self)
        starts, sources, blocks = self.matrix
        twin.matrix = starts.copy(), sources.copy(), aligned(blocks)
        return twin

    def entries(self) -> Floats:
        """The sizes of the matrix's entries, in rising order."""
        sizes = np.sort(np.abs(self.matrix[2][:, : -self.size * WIDTH]), axis=None)
        return sizes[-self._form.blocks.size :]

    def set_velocity(self, drift: float, gradient: tuple[float, float, float, float]) -> float:
        """The velocity (drift, 0) + gradient·x. Returns its size, by which `matrix` is to be scaled.

        The form is assembled again only if the velocity has changed in more than its size.
        """
        direction: tuple[float, ...]
        if gradient == _STILL:  # as in most steps, which cost only microseconds
            size, direction = abs(drift), (math.copysign(1, drift), *_STILL)
        else:
            size = max(abs(drift), *map(abs, gradient))
            direction = (drift / size, *[entry / size for entry in gradient])
        if size and direction != self._direction:
            with self._assembling:
                self._direction, self._drift[0] = direction, direction[0]
                self._gradient.flat[:] = direction[1 : 1 + self.dimension**2]
                self.throughput = compact(
                    self._form.assemble(),
                    self._form.sources,
                    self._mass,
                    self._cells,
                    self._firsts,
                    *self.matrix,
                )
        return size
