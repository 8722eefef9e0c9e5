"""The modes of the part that a program leaves."""

import numpy as np

from rollcut.milling.dynamics._modal_analysis import ModalAnalysis, modal_analysis
from rollcut.milling.part._mesh_control import warn_of_error
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._state import Probes, StateSolver

_MOST_BRICKS = 9000


def analyse_last_state(job: ProgramJob, count: int) -> ModalAnalysis:
    assert job.flexible is not None
    workpiece, stock, none = job.flexible.workpiece, job.stock, np.empty((0, 3))
    solver = StateSolver(
        stock, job.flexible, _MOST_BRICKS, max(count, workpiece.highest_measured), lowest=3
    )
    state = uncut = solver.state(stock.end, none, Probes())
    likeness = np.empty((0, len(state.omega)))
    if workpiece.measured:
        uncut = solver.state(0, none, Probes())
        likeness = state.overlap(stock, uncut).T[: workpiece.highest_measured]
    errors = np.where(np.arange(len(state.omega)) < solver.lowest, state.errors, np.nan)
    warn_of_error(state.mesh.workpiece, float(np.nanmax(errors)))
    shapes = np.moveaxis(state.shapes, 2, 0).astype(float)
    return modal_analysis(
        state.mesh.workpiece,
        state.omega,
        shapes,
        state.viscous,
        state.participation,
        uncut.omega,
        likeness,
        errors,
        0 * state.omega,
    )
