"""The part's dynamics all through a program, from a few states of it.

States are added where the part matters and changes. Between two, their modes are aligned and blended as
along a pass. Each station has its own share of the way: that of the removal which bears on its flexibility.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._modal_system import Oscillators
from rollcut.milling.dynamics._tuning import tuned_oscillators
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._state import PartState, Probes, StateSolver
from rollcut.milling.program._stations import SAFE_GAIN
from rollcut.support._parallel import shared_map
from rollcut.support._types import Floats, Progress

_TOLERANCE, _NOTICED = 0.01, 2e-5
_FIRST_STATES, _AT_ONCE, _PROBES = 4, 2, 16
_MOST_STATES = 40
_USUAL_DAMPING = 0.01
_FEW_STATIONS = 30
# The unknowns of all states together: so many for each second of the program, within bounds.
_PER_SECOND, _UNKNOWNS = 3000, (400_000, 4_000_000)
_BRICKS = (1100, 3000)


@dataclass(frozen=True, eq=False)
class PartAtCut:
    """A `ReducedPart` for one station, in the frame of its feed."""

    modes: Oscillators
    at_slices: Floats
    remainder: Floats
    frequency_error: float

    def oscillators(self, position: float, depth: float) -> Oscillators:
        return self.modes

    def shapes(
        self, position: float, depth: float, slices: int, cut_to: float | None = None
    ) -> Floats:
        return self.at_slices

    def flexibility(self, position: float, depth: float, slices: int) -> Floats:
        return np.tile(self.remainder, (slices, slices))


class Interval:
    """The stations from `first` to `stop`, between two states. `others` are the tool's loop gains at all.

    Attributes:
        gains: the part's share in each station's loop gain, in the softer state.
        compliances: likewise, the static ones.
        changes: about the share by which the frequencies at each differ between the states.
        errors: of the frequencies at each.
        matters: from 0 to 1, how much the part bears on each.
    """

    def __init__(
        self,
        job: ProgramJob,
        stations: np.ndarray,
        others: Floats,
        before: PartState,
        after: PartState,
    ) -> None:
        assert job.flexible is not None
        self.job, self.before, self.after = job, before, after
        self.first, self.stop = np.searchsorted(
            stations["sweep"], [before.mesh.moment, after.mesh.moment]
        ).tolist()
        own, damping = stations[self.first : self.stop], job.flexible.workpiece.damping
        peaks, statics, pitches, errors, bending = [], [], [], [], np.empty(0)
        for state in (before, after):
            bending = state.at(job.stock, own["place"]) / state.omega
            each = np.sum(bending**2, axis=1) + 1e-30
            decay = damping.modal(state.omega) + np.diag(state.viscous)
            least = min(
                (mode.damping_ratio or 1.0 for mode in job.flexible.workpiece.measured), default=1.0
            )
            ratios = state.omega / state.omega[:, None]
            losses = np.clip(decay / state.omega, 1e-6, 2 * least)[:, None] * ratios
            peaks.append(np.max(each @ (1 / np.hypot(1 - ratios**2, losses)), axis=1))
            errors.append(state.error_at(each))
            statics.append(each[:, : self.count].sum(axis=1))
            pitches.append(
                np.sqrt(statics[-1] / (each / state.omega**2)[:, : self.count].sum(axis=1))
            )
        self.gains, self.compliances = (
            2 * own["stiffness"] * np.maximum(*peaks),
            np.maximum(*statics),
        )
        self.changes = np.maximum(
            np.abs(np.log(pitches[1] / pitches[0])), np.abs(np.log(statics[1] / statics[0])) / 4
        )
        # Interpolation is taken to miss a fifth of the change.
        self.errors = np.minimum(self.changes / 5 + np.maximum(*errors), 1.0)
        radii = np.array([tool.diameter / 2 if tool else 1.0 for tool in job.tools])[
            job.path.moves["tool"][own["move"]]
        ]
        threats = (self.gains / np.maximum(others[self.first : self.stop], 2 * SAFE_GAIN) / 2) ** 2
        deflections = own["finishes"] * 5 * own["torque"] / radii * self.compliances
        self.matters = (
            np.minimum(np.maximum(threats, deflections / _NOTICED), 1) * ~own["is_plunge"]
        )

        volumes, self.shares = own["area"] * own["length"], np.zeros(len(own))
        whole = np.einsum("p,pak,pal->kl", volumes, bending, bending, optimize=True)
        so_far = np.zeros_like(whole)
        for n, (volume, shape) in enumerate(zip(volumes, bending, strict=True)):
            step = volume / 2 * shape.T @ shape
            self.shares[n] = np.sum(shape @ (so_far + step) * shape) / (
                np.sum(shape @ whole * shape) + 1e-300
            )
            so_far += 2 * step
        weights = np.cumsum(volumes * np.sqrt(self.compliances) * (self.matters + 0.02))
        # Within a diameter of either state, another would show only the noise of its mesh.
        travel = np.cumsum(own["length"] / (2 * radii))
        inner = np.flatnonzero(
            (own["sweep"] > before.mesh.moment) & (travel > 1) & (travel < travel[-1:] - 1)
        )
        middle = inner[np.abs(weights[inner] - weights[-1] / 2).argmin()] if len(inner) else None
        self.middle = None if middle is None else int(own["sweep"][middle])
        """The moment that halves the change, if there is one between the states."""

    @property
    def need(self) -> float:
        """For a state in between. A scrap that is flimsy for a moment must not use up all of them."""
        if self.middle is None:
            return 0.0
        errors = np.minimum(self.changes, 0.5) / 5 * self.matters
        extent = errors.sum() / (errors.max() + 1e-300)
        return float(errors.max() * min(extent / _FEW_STATIONS, 1) ** 0.5)

    @cached_property
    def count(self) -> int:
        return min(len(self.before.omega), len(self.after.omega))

    @cached_property
    def alignment(self) -> Floats:
        """The later modes times this lie closest to the earlier ones."""
        overlap = self.after.overlap(self.job.stock, self.before)[: self.count, : self.count]
        left, _, right = np.linalg.svd(overlap)
        return left @ right


class Thinning:
    """Collective. The states do not depend on the number of ranks."""

    def __init__(
        self,
        job: ProgramJob,
        stations: np.ndarray,
        others: Floats,
        comm: MPI.Comm,
        progress: Progress,
    ) -> None:
        assert job.flexible is not None
        self._job, self._stations, self._workpiece = job, stations, job.flexible.workpiece
        self._others = others
        most, measured = job.flexible.most_states, bool(self._workpiece.measured)
        budget = float(np.clip(_PER_SECOND * job.path.machining_time, *_UNKNOWNS))
        bricks = 10 * _BRICKS[1] if job.flexible.mesh_size else int(np.clip(budget / 700, *_BRICKS))
        self._solver = StateSolver(job.stock, job.flexible, bricks, job.solver.modes)
        volumes = np.cumsum(stations["area"] * stations["length"])
        ways = volumes / volumes[-1] + np.linspace(0, 1, len(stations))
        inner = stations["sweep"][
            np.searchsorted(ways, np.linspace(0, 2, min(most or 99, _FIRST_STATES))[1:-1])
        ]
        moments = np.unique(
            [0 if measured else stations["sweep"][0], *inner, stations["sweep"][-1] + 1]
        ).tolist()
        wanted = [
            (own, moments[max(n - 1, 0)], moments[min(n + 1, len(moments) - 1)])
            for n, own in enumerate(moments)
        ]
        self.states: dict[int, PartState] = {}
        known: dict[tuple[int, int], Interval] = {}
        self._compliances = np.zeros(len(stations))
        while wanted:
            spent = sum(own.mesh.workpiece.unknowns for own in self.states.values()) / budget
            progress(
                "Finding the part's modes",
                max(len(self.states) / (most or _MOST_STATES), 0 if most else spent),
            )
            self.states |= {own.mesh.moment: own for own in shared_map(comm, self._state, wanted)}
            known = {
                ends: known.get(ends)
                or Interval(job, stations, others, self.states[ends[0]], self.states[ends[1]])
                for ends in pairwise(sorted(self.states))
            }
            self.intervals = list(known.values())
            self._compliances = self.joined("compliances") * self.joined("matters")
            room = (most or _MOST_STATES) - len(self.states)
            if (
                not most
                and sum(own.mesh.workpiece.unknowns for own in self.states.values()) > budget
            ):
                room = 0
            worst = sorted(known, key=lambda ends: -round(known[ends].need, 5))[
                : min(room, _AT_ONCE)
            ]
            wanted = [
                (known[ends].middle or 0, *ends) for ends in worst if known[ends].need > _TOLERANCE
            ]
        self._likeness: dict[int, Floats] = {}

    def joined(self, name: str) -> Floats:
        """An attribute of the intervals, for all stations."""
        return np.concatenate([getattr(own, name) for own in self.intervals])

    def _state(self, moments: tuple[int, int, int]) -> PartState:
        first, stop = np.searchsorted(self._stations["sweep"], moments[1:]).tolist()
        own, softness = self._stations[first:stop], self._compliances[first:stop]
        # Each probe is the farthest from the others, with soft places counting as farther.
        weights, distances, chosen = (
            0.2 + np.sqrt(softness / (softness.max() + 1e-300)),
            np.ones(len(own)),
            list[int](),
        )
        for _ in range(_PROBES):
            chosen.append(int(np.argmax((distances * weights).round(9))))
            distances = np.minimum(
                distances, np.linalg.norm(own["place"] - own["place"][chosen[-1]], axis=1)
            )
        probes = own[np.unique(chosen)]
        radii = np.array([self._job.tool_of(move).diameter / 2 for move in probes["move"]])
        others = np.maximum(self._others[first:stop][np.unique(chosen)], 1)
        noticed = np.minimum(
            _USUAL_DAMPING * others / probes["stiffness"],
            np.where(
                probes["finishes"], _NOTICED * radii / (5 * probes["torque"] + 1e-300), np.inf
            ),
        )
        return self._solver.state(moments[0], own["place"], Probes(probes["place"], radii, noticed))

    def interval_of(self, station: int) -> Interval:
        return next(own for own in self.intervals if station < own.stop)

    def _measured_likeness(self, state: PartState) -> Floats:
        if not (count := self._workpiece.highest_measured):
            return np.empty((0, len(state.omega)))
        if state.mesh.moment not in self._likeness:
            self._likeness[state.mesh.moment] = state.overlap(self._job.stock, self.states[0]).T[
                :count
            ]
        return self._likeness[state.mesh.moment]

    def at(
        self, station: int, points: Floats, frame: Floats, share: float | None = None
    ) -> PartAtCut:
        """With slices at these points, in a frame with these rows; a `share` of the way between its
        states."""
        interval, stock = self.interval_of(station), self._job.stock
        share = interval.shares[station - interval.first] if share is None else share
        count, blends = interval.count, []
        for state, turn in ((interval.before, np.eye(count)), (interval.after, interval.alignment)):
            shapes = state.at(stock, points)
            dropped = shapes[..., count:].mean(axis=0) / state.omega[count:]
            blends.append(
                (
                    shapes[..., :count] @ turn,
                    turn.T / state.omega[:count] ** 2 @ turn,
                    turn.T @ state.viscous[:count, :count] @ turn,
                    self._measured_likeness(state)[:, :count] @ turn,
                    state.remainder_at(points.mean(axis=0)) + dropped @ dropped.T,
                )
            )
        shapes, compliance, viscous, likeness, remainder = (
            (1 - share) * a + share * b for a, b in zip(*blends, strict=True)
        )
        inverse_squares, rotation = (own[..., ::-1] for own in np.linalg.eigh(compliance))
        uncut = self.states[min(self.states)].omega
        modes = tuned_oscillators(
            self._workpiece,
            uncut,
            likeness @ rotation,
            inverse_squares**-0.5,
            rotation.T @ viscous @ rotation,
            rotation,
        )
        error = float(interval.errors[station - interval.first])
        return PartAtCut(
            modes, (frame @ shapes).reshape(-1, count), frame @ remainder @ frame.T, error
        )
