"""`rollcut modes`."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut._commands._result import Result, recording
from rollcut._errors import CaseError, warn
from rollcut._types import Flags, Floats, Progress, no_progress
from rollcut.case._job import build_rigid_job, milling_sections, required, with_workpiece
from rollcut.case._load import CaseSource, load_case
from rollcut.case._milling import MillingCase
from rollcut.case._part import build_solid, build_workpiece
from rollcut.milling._workpiece import Workpiece, WorkpieceForms
from rollcut.output._folder import Writer
from rollcut.output._tables import Table, vector_columns

if TYPE_CHECKING:
    from rollcut.output._report import Page

_SHOWN = 20


def modes(
    case: CaseSource,
    count: int | None = None,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "ModesResult":
    """The workpiece's lowest modes: `count` of them, or `solver.modes`, or twelve. Collective.

    The part is uncut, unless `cut.position` or `cut.machined_height` say how far the job has got.
    The other arguments are those of `run`.
    """
    case = load_case(case)
    sections = milling_sections(case, "modes")
    required(sections.workpiece, "workpiece")
    if count is not None and not 1 <= count <= 500:
        raise CaseError(f"count must be from 1 to 500, but is {count}.")
    with recording("modes", case.name, case.resolved(), comm) as record:
        progress("Reading the part", 0.0)
        workpiece = build_workpiece(sections, build_solid(sections, record.comm), forms)
        removed = _removed(sections, workpiece, record.comm)
        if not workpiece.fixtures:
            warn("the part has no workpiece.clamp, so these are the modes of a free part.")

        from rollcut.milling._body import Body
        from rollcut.milling._dynamics import tuned_oscillators
        from rollcut.milling._eigen import measured_likeness, natural_modes, uncut_modes
        from rollcut.milling._linear import multiply

        progress("Finding the modes", 0.0)
        count = count or sections.solver.modes or (12 if workpiece.fixtures else 18)
        count = min(count, workpiece.free_unknowns - 2)
        body = Body(workpiece, record.comm)
        needed = max(count, workpiece.highest_measured)
        uncut = uncut_modes(body, min(needed, workpiece.free_unknowns - 2))
        found = uncut.first(count)
        if removed:
            body.remove(removed)
            found = natural_modes(body, count)
        viscous = body.modal_viscosity(found.shapes)
        likeness = measured_likeness(body, uncut, found.shapes)
        tuned = tuned_oscillators(
            workpiece, uncut.omega, likeness, found.omega, viscous, np.eye(count)
        )
        translations = np.tile(np.eye(3), (len(body.nodes), 1))
        participation = body.total(multiply(body.mass, found.shapes).T @ translations)
        shapes = np.moveaxis(body.gather(found.shapes), 2, 0)
        body.destroy()

        # The sign of a mode is arbitrary. Fix it, so that results can be compared.
        flat = shapes.reshape(count, -1)
        leading = np.argmax(np.abs(flat) > 0.9 * np.abs(flat).max(axis=1, keepdims=True), axis=1)
        shapes *= np.sign(flat[np.arange(count), leading])[:, None, None]
        rigid = found.omega == 0
        return ModesResult(
            frequencies=tuned.omega / (2 * np.pi),
            damping_ratios=np.diag(tuned.damping) / (2 * np.where(rigid, np.nan, tuned.omega)),
            rigid=rigid,
            points=workpiece.solid.points[: workpiece.node_count],
            shapes=shapes,
            _computed=found.omega / (2 * np.pi),
            _effective_masses=participation**2,
            _workpiece=workpiece,
            _record=record,
        )


def _removed(sections: MillingCase, workpiece: Workpiece, comm: MPI.Comm) -> list[Floats]:
    cut = sections.cut
    if cut is None or not cut.removal or not (cut.position or cut.machined_height):
        return []
    track = with_workpiece(build_rigid_job(sections, comm), workpiece, comm).track
    assert track is not None
    return track.removed(cut.machined_height, cut.axial_depth, cut.position or 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModesResult(Result):
    """Natural modes, lowest first.

    Attributes:
        frequencies: in Hz.
        damping_ratios: NaN for a rigid mode.
        rigid: which modes only move a free part as a whole.
        points: the nodes.
        shapes: of unit modal mass, indexed [mode, node, axis].
    """

    frequencies: Floats
    damping_ratios: Floats
    rigid: Flags
    points: Floats
    shapes: Floats
    _computed: Floats = field(repr=False)
    _effective_masses: Floats = field(repr=False)
    _workpiece: Workpiece = field(repr=False)

    def _headline(self) -> str:
        lowest = ", ".join(f"{f:.5g}" for f in self.frequencies[~self.rigid][:5])
        if not lowest:
            return "These modes are all rigid. Ask for more than six."
        return f"The lowest natural frequencies are {lowest} Hz" + (
            ", after six rigid modes." if self.rigid.any() else "."
        )

    def _facts(self) -> list[tuple[str, str]]:
        part = self._workpiece
        return [
            (
                "Mesh",
                f"{len(part.solid.cells):,} cells of degree {part.degree}, {part.unknowns:,} unknowns",
            )
        ]

    def _findings(self) -> dict[str, Any]:
        return {
            "frequencies_hz": self.frequencies,
            "damping_ratios": self.damping_ratios,
            "rigid": self.rigid,
            "unknowns": self._workpiece.unknowns,
        }

    def _tables(self) -> dict[str, Table]:
        return {
            "modes.csv": {
                "mode": 1 + np.arange(len(self.frequencies)),
                "frequency_hz": self.frequencies,
                "computed_frequency_hz": self._computed,
                "damping_ratio": self.damping_ratios,
                "rigid": self.rigid,
                "modal_mass_kg": 1 / np.sum(self.shapes**2, axis=2).max(axis=1),
                **vector_columns("effective_mass", "kg", self._effective_masses),
            }
        }

    def _other_files(self) -> dict[str, Writer]:
        from rollcut.output._fields import write_solid

        part = self._workpiece
        shapes = {f"mode_{index + 1:03}": shape for index, shape in enumerate(self.shapes)}
        return {
            "modes.vtu": partial(write_solid, solid=part.solid, degree=part.degree, at_nodes=shapes)
        }

    def _page(self) -> "Page":
        from rollcut.output._part_view import mode_view
        from rollcut.output._report import Block, Page

        masses = self._tables()["modes.csv"]["modal_mass_kg"]
        rows = [["Mode", "Frequency (Hz)", "Damping (%)", "Modal mass at its peak (g)"]]
        labels = []
        for index, frequency in enumerate(self.frequencies):
            shown = "rigid" if self.rigid[index] else f"{frequency:.1f}"
            damping = "" if self.rigid[index] else f"{100 * self.damping_ratios[index]:.2f}"
            rows.append([str(index + 1), shown, damping, f"{1e3 * masses[index]:.4g}"])
            labels.append(f"Mode {index + 1}: {shown}{' Hz' * (not self.rigid[index])}")
        view = mode_view(self._workpiece.solid, self.shapes[:_SHOWN], labels[:_SHOWN])
        return Page(self._headline(), [Block("Shapes", "", view), Block("Modes", table=rows)])
