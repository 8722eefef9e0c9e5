"""What a workpiece will cost in memory and time, from its mesh alone."""

import os
import resource
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI
import numpy as np

from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Integers

_ENTRIES_PER_ROW = {
    ("hexahedron", 1): 75,
    ("hexahedron", 2): 175,
    ("tetrahedron", 1): 42,
    ("tetrahedron", 2): 80,
}
_BRANCHES = 16
_USABLE_SHARE = 0.6
_MOST_IDLE_RANKS = 3
_BYTES_PER_RANK = 4e8

# Seconds on one core of about 3 GHz, from benchmarks/bench_scale.py.
_PER_OPERATION, _PER_FACTOR_ENTRY, _PER_MATRIX_ENTRY, _PER_ASSEMBLED_ENTRY = (
    7e-11,
    1.5e-9,
    1.5e-9,
    2e-7,
)


@dataclass(frozen=True)
class Cost:
    """In bytes over all ranks, and in seconds. `factorised` is the degree of the largest space
    that is factorised: the workpiece's own for a direct solver, and 0 for none."""

    factorised: int
    memory: float
    modes: float
    full_step: float


def factor_size(workpiece: Workpiece, degree: int) -> tuple[float, float]:
    """The entries of Cholesky's factor, and the operations to find it.

    It dissects the mesh by planes, following a sample of the branches.
    """
    solid = workpiece.solid
    nodes, centres = solid.cell_nodes(degree), solid.points[solid.cell_nodes(1)].mean(axis=1)
    is_separator = np.zeros(solid.node_count(degree), dtype=bool)

    def distinct(some: Integers) -> Integers:
        ordered = np.sort(some, axis=None)  # ten times as fast as NumPy's `unique`, which hashes
        return ordered[np.diff(ordered, prepend=-1) > 0]

    def cut(cells: Integers, axis: int) -> tuple[Integers, list[Integers]]:
        places = centres[cells, axis]
        is_low = places < np.median(places) - 1e-9 * solid.diagonal
        halves = [cells[is_low], cells[~is_low]]
        is_below, above = np.zeros_like(is_separator), nodes[halves[1]]
        is_below[nodes[halves[0]]] = True
        return distinct(above[is_below[above]]), halves

    entries, operations, weight, parts = 0.0, 0.0, 1.0, [np.arange(len(nodes))]
    while parts:
        children = []
        for cells in parts:
            own = distinct(nodes[cells])
            cuts = [cut(cells, axis) for axis in range(3 if len(cells) > 2 else 0)]
            cuts = [found for found in cuts if 4 * len(found[1][0]) >= len(cells)]
            separator, halves = min(cuts, key=lambda found: len(found[0]), default=(own, []))
            size, border = 3.0 * np.sum(~is_separator[separator]), 3.0 * np.sum(is_separator[own])
            entries += weight * size * (size / 2 + border)
            operations += weight * size * (size**2 / 3 + size * border + border**2)
            is_separator[separator] = True
            children += halves
        chosen = np.random.default_rng(0).permutation(len(children))[:_BRANCHES]
        parts = [children[n] for n in chosen]
        weight *= sum(map(len, children)) / max(1, sum(map(len, parts)))
    return float(entries), float(operations)


def available_memory(comm: MPI.Comm) -> float:
    """Of all hosts together, within a container's, a job's or a shell's limit. Collective."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    groups = [Path("/")]
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":")[-1])
        groups += [own, *own.parents]
    for group in groups:
        for name in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int(Path(f"/sys/fs/cgroup{name}").read_text()))
    hosts = comm.allgather(MPI.Get_processor_name())
    share, per_process = (
        min(limits) / hosts.count(hosts[comm.rank]),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    )
    return comm.size * min(comm.allgather(min(share, per_process) if per_process > 0 else share))


def _cost(workpiece: Workpiece, factorised: int, ranks: int) -> Cost:
    solid, unknowns = workpiece.solid, workpiece.unknowns
    stored = unknowns * _ENTRIES_PER_ROW[solid.cell_name, workpiece.degree]
    entries, operations = factor_size(workpiece, factorised) if factorised else (0.0, 0.0)
    solvers = 1 + workpiece.is_stepped_in_full
    matrices = 1 + solvers + bool(workpiece.damping.viscosity)
    memory = (
        ranks * _BYTES_PER_RANK + 12 * matrices * stored + 10 * solvers * entries + 1000 * unknowns
    )
    setup = _PER_ASSEMBLED_ENTRY * stored + _PER_OPERATION * operations
    solve, product = _PER_FACTOR_ENTRY * entries, _PER_MATRIX_ENTRY * stored
    if factorised == workpiece.degree:
        memory, step = memory + 8 * solvers * stored, solve + product
        modes = 2 * 60 * step + setup  # the estimate of their error takes as long again
    else:
        cycle = (solve + 6 * product) * (1 if factorised else 4)
        memory, modes, step = memory + 2000 * unknowns, 250 * cycle, 15 * cycle
    speed_up = ranks**0.6
    return Cost(factorised, memory, (setup + modes) / speed_up, step / speed_up)


def suits_one_rank(cost: Cost, comm: MPI.Comm) -> bool:
    """Whether rank 0 has room for the factor and the condensed substructures, and is quicker with
    them than all ranks are with MUMPS. Collective."""
    room = _USABLE_SHARE * available_memory(comm) / comm.size
    return comm.size <= 1 + _MOST_IDLE_RANKS and 1.5 * cost.memory <= room


def chosen_cost(workpiece: Workpiece, comm: MPI.Comm) -> Cost:
    """Of the fastest solver that `solver.linear` allows and that fits. Collective."""
    room, degree = _USABLE_SHARE * available_memory(comm), workpiece.degree
    degrees = {
        "auto": range(degree, -1, -1),
        "direct": [degree],
        "iterative": range(degree - 1, -1, -1),
    }
    for factorised in degrees[workpiece.linear_solver]:
        if (cost := _cost(workpiece, factorised, comm.size)).memory <= room:
            break
    return cost
