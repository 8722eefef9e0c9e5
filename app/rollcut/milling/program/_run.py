"""A program from end to end: what each of its moves does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.geometry._pieces import LoosePiece, loose_pieces
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._station_cut import Finding, StationCut
from rollcut.milling.program._stations import SAFE_GAIN, Contacts, find_stations
from rollcut.support._arrays import largest, leaders
from rollcut.support._parallel import on_root, shared_map
from rollcut.support._types import Flags, Floats, Integers, Progress

if TYPE_CHECKING:
    from rollcut.milling.program._thinning import Thinning

_NO_PART = 0.02  # the part's gain below which it is left out, unless it is deflected
FLEETING_GROWTH = 10
_BATCH = 24
_MULTIPLIER, *_SCALED = map(Finding._fields.index, ("multiplier", "force", "error"))
_STILL, _NOTICED = 1e-7, 1e-6  # m
_LIGHTER = 0.98


@dataclass(frozen=True, eq=False)
class ProgramOutcome:
    """`findings` has a row for each station, with the columns of a `Finding`; NaN where it was screened out.
    `gains` bound each station's loop gain and `compliances` its static one; `has_part` says where the part
    counts.

    A property without another word is for each move, and NaN where it was not judged.
    """

    job: ProgramJob
    stations: np.ndarray
    findings: Floats
    is_examined: Flags
    volumes: Floats
    loose: list[LoosePiece]
    thinning: "Thinning | None"
    gains: Floats
    compliances: Floats
    has_part: Flags

    def most(self, values: Floats, empty: float = 0.0) -> Floats:
        """Of each move's stations."""
        return largest(self.stations["move"], values, len(self.volumes), empty)

    def found(self, name: str) -> Floats:
        """At each station."""
        return self.findings[:, Finding._fields.index(name)]

    def _at_worst(self, name: str, by: Floats) -> Floats:
        values, worst = (
            np.full(len(self.volumes), np.nan),
            leaders(self.stations["move"], np.nan_to_num(by, nan=-1)),
        )
        values[self.stations["move"][worst]] = self.found(name)[worst]
        return values

    @cached_property
    def cuts(self) -> Flags:
        return self.most(self.stations["area"]) > 0

    @cached_property
    def mills(self) -> Flags:
        return self.most(1.0 * ~self.stations["is_plunge"]) > 0

    @cached_property
    def is_unjudged(self) -> Flags:
        """Whether a move mills, but its stability could not be told all along it."""
        is_missing = (
            ~self.stations["is_plunge"] & self.is_examined & np.isnan(self.found("multiplier"))
        )
        return self.most(1.0 * is_missing) > 0

    @cached_property
    def is_fleeting(self) -> Flags:
        """Whether a move is beyond the limit only as it enters or leaves the material, too briefly
        to chatter."""
        stations, moves, found = self.stations, self.job.path.moves, self.found("multiplier")
        own, count = stations[found >= 1], len(moves)
        radii, periods = (
            np.array(
                [
                    (tool.diameter / 2, tool.teeth / tool.pattern) if tool else (0, 0)
                    for tool in self.job.tools
                ]
            )
            .reshape(-1, 2)[moves["tool"]]
            .T
        )
        growth = (
            np.bincount(own["move"], own["length"] * np.log(found[found >= 1]), count)
            * periods
            * np.abs(moves["speed"])
            / moves["feed"]
        )
        lengths = np.bincount(own["move"], own["length"], count)
        is_lighter = self.most(stations["stiffness"] * (found >= 1)) < _LIGHTER * self.most(
            stations["stiffness"] * (found < 1)
        )
        return (
            (lengths > 0)
            & (lengths < 1.2 * radii)
            & is_lighter
            & (growth < np.log(FLEETING_GROWTH))
        )

    @cached_property
    def multipliers(self) -> Floats:
        found = self.found("multiplier")
        found = self.most(
            np.where((found >= 1) & self.is_fleeting[self.stations["move"]], np.nan, found), np.nan
        )
        return np.where(self.is_unjudged & ~(found >= 1), np.nan, found)

    @property
    def chatters(self) -> Flags:
        return self.multipliers >= 1

    @cached_property
    def chatter_frequencies(self) -> Floats:
        return np.where(
            self.chatters, self._at_worst("frequency", self.found("multiplier")), np.nan
        )

    @cached_property
    def errors(self) -> Floats:
        """None is known of a move that chatters."""
        return np.where(self.chatters, np.nan, self._at_worst("error", np.abs(self.found("error"))))

    @cached_property
    def forces(self) -> Floats:
        return np.where(self.cuts, self.most(self.found("force"), np.nan), 0.0)

    @cached_property
    def torques(self) -> Floats:
        """The largest mean over a revolution."""
        return np.where(
            self.cuts & (self.job.path.moves["speed"] == 0),
            np.nan,
            self.most(self.stations["torque"]),
        )

    @property
    def powers(self) -> Floats:
        return 2 * np.pi * np.abs(self.job.path.moves["speed"]) * self.torques

    @property
    def energy(self) -> float:
        moves = self.job.path.moves[self.stations["move"]]
        return float(
            np.sum(
                2
                * np.pi
                * np.abs(moves["speed"])
                * self.stations["torque"]
                * self.stations["length"]
                / moves["feed"]
            )
        )

    @property
    def stable(self) -> bool | None:
        """`None` if nothing chatters that could be judged, but something could not."""
        is_open = self.is_unjudged.any() or self.only_plunges
        return False if self.chatters.any() else None if is_open else True

    @property
    def only_plunges(self) -> bool:
        return bool(self.cuts.any() and not self.mills.any())

    @cached_property
    def frequency_errors(self) -> Floats:
        """Of the part, where it could cause chatter; else 0."""
        if self.thinning is None:
            return np.zeros(len(self.volumes))
        return self.most(self.thinning.joined("errors") * (self.thinning.joined("matters") >= 1))

    @property
    def frequency_error(self) -> float | None:
        return None if self.thinning is None else float(self.frequency_errors.max(initial=0))


def _lumped_compliances(job: ProgramJob) -> Floats:
    """For each tool with a tapped part, a bound on the peak, and the static one."""
    found = np.zeros((len(job.tools), 2))
    for index, tool in enumerate(job.tools):
        if tool is not None:
            cut = Cut("down", 1.0, tool.diameter / 100, tool.diameter, tool.diameter / 100)
            edge = Structure(
                Job(tool, job.coefficients_of(index), cut, tapped_part=job.tapped_part), None
            ).at(0.0, cut.axial_depth)
            found[index] = np.abs(edge.flexibility).max() + np.array(
                [edge.peaks.sum(), 2 * edge.peaks @ np.abs(edge.poles.real / edge.poles)]
            )
    return found


def _peak_forces(job: ProgramJob, stations: np.ndarray) -> Floats:
    """Roughly: the thickest chip, on as much of one edge as can cut at once."""
    laws = map(job.coefficients_of, range(len(job.tools)))
    twists, kt, kte = (
        np.array(
            [
                (abs(own.twist) if own else 0.0, law.kt, law.kte)
                for own, law in zip(job.tools, laws, strict=True)
            ]
        )
        .reshape(-1, 3)[job.path.moves["tool"][stations["move"]]]
        .T
    )
    edges = np.minimum(
        stations["highest"] - stations["lowest"], stations["angle"] / (twists + 1e-9)
    )
    return edges * (kt * stations["chip"] + kte)


def _screen(
    job: ProgramJob, stations: np.ndarray, lumped: Floats, thinning: "Thinning | None"
) -> tuple[Flags, Flags, Floats, Floats, Flags]:
    """The worst stations of each move; those that could hide worse; and the last three fields of the
    outcome."""
    moves, (peaks, statics) = stations["move"], lumped.T
    radii = np.array([own.diameter / 2 if own else 1.0 for own in job.tools])
    forces, blows = (
        stations["torque"] / radii[job.path.moves["tool"][moves]],
        _peak_forces(job, stations),
    )
    gains, has_part = 2 * stations["stiffness"] * peaks, np.zeros(len(stations), dtype=bool)
    if thinning is not None:
        own, compliances = thinning.joined("gains"), thinning.joined("compliances")
        has_part = (own > _NO_PART * np.maximum(gains, 1)) | (
            stations["finishes"] & (5 * forces * compliances > _STILL)
        )
        gains, statics = gains + own, statics + compliances
    mills = ~stations["is_plunge"]
    finishes, chosen = mills & stations["finishes"], np.zeros(len(stations), dtype=bool)
    for measure in (forces, blows, mills * (1 + gains)):
        chosen[leaders(moves, measure)] = True
    deflections = finishes * forces * (statics + 1e-12)
    worst = leaders(moves, deflections)
    chosen[worst] |= finishes[worst]
    # A move may hold several steady cuts, and each counts as if it had a block of its own.
    runs = np.cumsum(
        (np.diff(moves, prepend=-1) != 0)
        | (stations["likeness"] != np.roll(stations["likeness"], 1))
    )
    steady = leaders(runs, deflections)
    chosen[steady] |= np.bincount(runs)[runs[steady]] > 2
    # The error follows the heading and the resonance, which these bounds do not know.
    could_stray = finishes & (forces * gains > _NOTICED * stations["stiffness"])
    return chosen, mills & (gains > SAFE_GAIN) | could_stray, gains, statics, has_part & mills


class _Examiner:
    """Of cuts that are alike, only the heaviest is examined. Its force and error are scaled to the others."""

    def __init__(
        self,
        job: ProgramJob,
        stations: np.ndarray,
        thinning: "Thinning | None",
        has_part: Flags,
        comm: MPI.Comm,
    ) -> None:
        self._job, self._stations, self._thinning, self._has_part, self._comm = (
            job,
            stations,
            thinning,
            has_part,
            comm,
        )
        keys = np.where(has_part, np.arange(len(stations), dtype=np.uint64), stations["likeness"])
        kinds = np.unique(keys, return_inverse=True)[1]
        self._leaders = leaders(kinds, stations["stiffness"])[kinds]
        self._known: dict[int, Finding] = {}
        self.findings = np.full((len(stations), len(Finding._fields)), np.nan)

    def _found(self, batch: Integers) -> list[Finding]:
        own = self._stations[batch]
        contacts = Contacts(self._job, own["sweep"], own["share"])
        return [
            StationCut(
                contacts, row, own[row], index, self._thinning if self._has_part[index] else None
            ).finding()
            for row, index in enumerate(batch.tolist())
        ]

    def examine(self, chosen: Flags, progress: Callable[[float], None]) -> None:
        """Collective."""
        stations, standing = self._stations, self._leaders[chosen]
        if len(new := np.setdiff1d(standing, list(self._known))):
            tools = self._job.path.moves["tool"][stations["move"][new]]
            batches = np.split(
                new, 1 + np.flatnonzero(np.diff(tools) | np.diff(np.arange(len(new)) // _BATCH))
            )
            # In a mixed order, the time so far tells the time left.
            order = np.random.default_rng(0).permutation(len(batches))

            def work(rank: int) -> list[Finding]:
                progress(rank / len(order))
                return self._found(batches[order[rank]])

            for batch, each in zip(
                order, shared_map(self._comm, work, range(len(order))), strict=True
            ):
                self._known |= zip(batches[batch].tolist(), each, strict=True)
        if len(standing):
            found = np.array([self._known[own] for own in standing.tolist()])
            found[:, _SCALED] *= (stations["torque"][chosen] / stations["torque"][standing])[
                :, None
            ]
            self.findings[chosen] = found


def survey_program(job: ProgramJob, comm: MPI.Comm, progress: Progress) -> ProgramOutcome:
    """The engagement alone, with rough forces, and nothing judged. Collective."""
    swept = job.stock.removed_volumes(comm)
    stations = find_stations(job, swept, comm, progress)
    findings, nothing = (
        np.full((len(stations), len(Finding._fields)), np.nan),
        np.zeros(len(stations)),
    )
    findings[:, Finding._fields.index("force")] = _peak_forces(job, stations)
    volumes = np.bincount(job.move_of_sweep, swept, len(job.path.moves))
    return ProgramOutcome(
        job, stations, findings, nothing > 0, volumes, [], None, nothing, nothing, nothing > 0
    )


def run_program(job: ProgramJob, comm: MPI.Comm, progress: Progress) -> ProgramOutcome:
    """Collective."""
    progress("Cutting the stock", 0.0)
    swept = job.stock.removed_volumes(comm)
    volumes = np.bincount(job.move_of_sweep, swept, len(job.path.moves))
    clamps = [own.corners for own in job.flexible.clamps] if job.flexible else []
    loose = on_root(comm, lambda: loose_pieces(job.stock, clamps))
    stations, thinning = find_stations(job, swept, comm, progress), None
    lumped = _lumped_compliances(job)[job.path.moves["tool"][stations["move"]]]
    if job.flexible is not None and len(stations):
        from rollcut.milling.program._thinning import Thinning  # and DOLFINx

        thinning = Thinning(job, stations, 2 * stations["stiffness"] * lumped[:, 0], comm, progress)
    is_worst, could_be_worse, gains, compliances, has_part = _screen(
        job, stations, lumped, thinning
    )
    is_lost = job.path.moves["speed"][stations["move"]] == 0
    for piece in loose if clamps else ():
        is_lost |= (stations["sweep"] >= piece.moment) & piece.covers(stations["place"])
    examiner = _Examiner(job, stations, thinning, has_part, comm)
    examiner.examine(is_worst & ~is_lost, partial(progress, "Judging each block"))
    is_examined, moves = is_worst | is_lost, stations["move"]
    heaviest = largest(moves, stations["stiffness"], len(volumes))
    for stride, task in ((5, "Looking for chatter along the blocks"), (1, "Looking more closely")):
        # Only chatter in a move's heaviest cut settles it. In a lighter one it could be fleeting.
        unstable = stations["stiffness"] * (examiner.findings[:, _MULTIPLIER] >= 1)
        chatters = largest(moves, unstable, len(volumes)) > _LIGHTER * heaviest
        is_open = (
            could_be_worse & ~chatters[moves] & ~is_examined & (np.arange(len(moves)) % stride == 0)
        )
        examiner.examine(is_open, partial(progress, task))
        is_examined |= is_open
    return ProgramOutcome(
        job,
        stations,
        examiner.findings,
        is_examined,
        volumes,
        loose,
        thinning,
        gains,
        compliances,
        has_part,
    )
