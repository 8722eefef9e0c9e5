"""One run: the reduced or the full stepper, its checkpoints, and the fields that it leaves."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut.mesh._nodal import NodalSpace
from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._steady_motion import EXTREME, deflection_share, warn_of_deflection
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.part._deflection import Deflection
from rollcut.milling.simulation._outcome import Outcome
from rollcut.milling.simulation._reduced_stepper import ReducedStepper
from rollcut.milling.simulation._time_grid import TimeGrid, choose_time_grid
from rollcut.milling.simulation._time_loop import Simulation, Stepper, with_engagement_chosen
from rollcut.milling.simulation._watcher import Watcher
from rollcut.support._callback import Callback
from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints, State, part, within
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Progress, no_progress

if TYPE_CHECKING:
    from rollcut.milling.part._finite_elements import Body


@dataclass(frozen=True, eq=False)
class Frame:
    """Displacement and stress at the solid's nodes, and the share of each cell that is left."""

    time: float
    displacement: Floats
    stress: Floats
    kept: Floats


def _as_it_began(job: Job, saved: State) -> Job:
    """With the engagement, the modes and the mesh of a checkpoint, whichever release chose them."""
    was_deflected = bool(np.size(saved.get("stepper.repeating", [])))
    if "stepper.repeating" not in saved and (
        job.cut.is_deflected
        or job.coefficients.exponent
        or job.tool.bending
        or not job.tool.profile.is_cylinder
    ):
        raise CaseError(
            "the checkpoint began with a plain flat end mill and the nominal engagement. Take out the keys "
            "that were added since, or start anew without --resume."
        )
    job = job.with_cut(engagement="deflected" if was_deflected else "nominal")
    if job.workpiece is None:
        return job
    was_refined = len(saved["stepper.part.displacement"]) != job.workpiece.node_count
    return replace(
        job,
        workpiece=replace(job.workpiece, is_refinable=job.workpiece.is_refinable and was_refined),
        solver=replace(
            job.solver, modes=job.solver.modes if was_refined else int(saved["ticks"][2])
        ),
    )


class MillingRun:
    """Make it, `simulate`, then `finish`. Collective. DOLFINx is imported only if it is needed."""

    def __init__(
        self,
        job: Job,
        comm: MPI.Comm,
        frames: int = 0,
        progress: Progress = no_progress,
        checkpoints: Checkpoints = NO_CHECKPOINTS,
        callback: Callback | None = None,
    ) -> None:
        self._callback = callback
        self._spare: Body | None = None
        is_watched = callback is not None and job.workpiece is not None
        self._progress, self._reducer, self._part = progress, None, None
        self._frames = frames if job.workpiece else 0
        cut, is_full = job.cut, job.solver.kind == "full"
        # The reduced solver keeps no checkpoints: setting it up again would take longer than it runs.
        self._checkpoints = checkpoints if is_full else NO_CHECKPOINTS
        saved = self._checkpoints.state
        if saved is not None:
            job = _as_it_began(job, saved)
        if job.workpiece is not None:
            from rollcut.milling.dynamics._reduction import Reducer

            self._reducer = Reducer(
                job,
                cut.machined_height + cut.axial_depth,
                comm,
                progress,
                job.span,
                keeps_whole=True,
            )
            self._part = self._reducer.reduce(
                job.span,
                [cut.axial_depth],
                cut.machined_height,
                keep_fields=(frames > 0 or is_watched) and not is_full,
            )
            job = replace(job, workpiece=self._reducer.workpiece)
        self._structure = structure = with_engagement_chosen(Structure(job, self._part))
        job = structure.job
        self.time_grid = choose_time_grid(job, structure.along_path())
        if saved is not None:
            self.time_grid = TimeGrid(job, *saved["ticks"][:2].tolist())
        self.stepper: Stepper
        if is_full:
            from rollcut.milling.simulation._full_stepper import FullStepper

            self.stepper = FullStepper(structure, self.time_grid, self._reducer)
        else:
            self.stepper = ReducedStepper(structure, self.time_grid, is_watched)
        self._instants: list[tuple[int, Floats]] = []
        self._last: tuple[int, Floats] | None = None

    @property
    def mode_count(self) -> int:
        return self._reducer.count if self._reducer else 0

    @property
    def frequency_error(self) -> float | None:
        return self._reducer.frequency_error if self._reducer else None

    def simulate(self, most_rows: int = 100_000, space: NodalSpace | None = None) -> Outcome:
        """`space` is where the callback gets the workpiece's displacement."""
        checkpoints = self._checkpoints
        stepper: Any = self.stepper
        simulation = Simulation(stepper, self.time_grid, self._structure, most_rows, self._frames)
        ticks = [self.time_grid.per_revolution, self.time_grid.window, self.mode_count]
        if (saved := checkpoints.state) is not None:
            workpiece = self.time_grid.job.workpiece
            if workpiece and len(saved["stepper.part.displacement"]) != workpiece.node_count:
                raise CaseError(
                    "the checkpoint was made with another mesh. Go on with the "
                    "release that wrote it, or start anew without --resume."
                )
            stepper.restore(part("stepper", saved))
            simulation.restore(part("simulation", saved))

        def state() -> State:
            return (
                {"ticks": ticks}
                | within("stepper", stepper.save())
                | within("simulation", simulation.save())
            )

        watcher = None
        if self._callback is not None:
            watcher = Watcher(self._callback, self.time_grid.step, space, self._watched)
        with checkpoints.watching():
            outcome = simulation.run(
                self._progress, lambda: checkpoints.offer(state), watcher.show if watcher else None
            )
        if watcher is not None:
            watcher.close()
        self._instants, self._last = simulation.instants, simulation.last
        self._warn_of_deflection(outcome)
        return outcome

    def _watched(self, step: int) -> Floats:
        """The displacement after a step of the last `advance`, indexed [node, axis]."""
        from rollcut.milling.part._finite_elements import Body

        stepper, reducer = self.stepper, self._reducer
        assert reducer is not None
        if not isinstance(stepper, ReducedStepper):
            return stepper.part_state()  # with a workpiece, it takes one step at a time
        deflection = self._deflection(step, stepper.part_state(stepper.steps_done - step))
        if not self.time_grid.job.cut.removal:
            return deflection.solved_on(reducer.body)
        # Cutting the reducer's own body would change the frames.
        self._spare = self._spare or Body(reducer.workpiece, reducer.body.comm)
        return deflection.solved_on(self._spare)

    def _deflection(self, step: int, state: Floats) -> Deflection:
        """From a `part_state`."""
        reducer, position = self._reducer, self.time_grid.position(step)
        assert reducer is not None and self._part is not None
        if not isinstance(self.stepper, ReducedStepper):
            return Deflection(reducer.workpiece, state)
        return reducer.deflection(
            self._part, position, state[: reducer.count], state[reducer.count :]
        )

    def _warn_of_deflection(self, outcome: Outcome) -> None:
        job = self._structure.job
        if job.cut.is_deflected and job.cut.feed_per_tooth > 0.3 * job.engagement.longest_chip:
            warn(
                "the feed marks are nearly as deep as the cut, so the deflected engagement may overstate "
                "force and power by a tenth or more."
            )
        if not (job.can_vibrate and outcome.revolutions):
            return
        swing = outcome.revolutions["amplitude"].max() / job.engagement.radial_depth
        if not job.cut.is_deflected:
            warn_of_deflection(max(swing, deflection_share(job, self._structure.along_path())))
        elif outcome.stable:
            left = (
                np.abs(outcome.wall_errors[outcome.settled]).max(initial=0)
                / job.engagement.radial_depth
            )
            if max(swing, left) > EXTREME:
                warn(
                    f"the cut does not chatter, but swings by ±{swing:.0%} of the radial depth, and "
                    f"misses the wall by up to {left:.0%} of it. So large a motion may chatter on a real "
                    "machine. Change the speed, or take a lighter cut."
                )

    def finish(self) -> tuple[list[Frame], Deflection | None]:
        """Work out the frames and, with them, the last displacement. Then free the matrices."""
        reducer, cut = self._reducer, self.time_grid.job.cut
        if reducer is None or self._part is None:
            return [], None
        frames = []
        for index, (step, state) in enumerate(self._instants):
            self._progress("Computing the fields", index / len(self._instants))
            position, body = self.time_grid.position(step), reducer.body
            reducer.cut_to(cut.machined_height, cut.axial_depth, position)
            if isinstance(self.stepper, ReducedStepper):
                coordinates, force = state[: reducer.count], state[reducer.count :]
                state = reducer.displacement(
                    self._part, position, cut.axial_depth, coordinates, force
                )
            else:
                state = body.scatter(state)
            frames.append(
                Frame(
                    step * self.time_grid.step,
                    body.gather(state),
                    body.nodal_stress(state),
                    body.kept_share(),
                )
            )
        last = self._deflection(*self._last) if self._last else None
        if self._spare is not None:
            self._spare.destroy()
        self.stepper.destroy()
        reducer.close()
        return frames, last
