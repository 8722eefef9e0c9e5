"""The places along a program at which the engagement is found, and what is cheaply known of each."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI
import numpy as np

from rollcut.milling.force._contact import MOST_ARCS, find_arcs
from rollcut.milling.force._engagement import ARC, Engagement
from rollcut.milling.force._mean_force import arc_torques
from rollcut.milling.geometry._cutter import Tool
from rollcut.milling.program._job import ProgramJob
from rollcut.support._arrays import largest, ranges
from rollcut.support._parallel import shared_map
from rollcut.support._types import Flags, Floats, Integers, Progress

STATION = np.dtype(
    [
        *((name, np.int64) for name in ("move", "sweep")),
        ("likeness", np.uint64),
        *((name, np.bool_) for name in ("finishes", "is_plunge")),
        *((name, np.float64) for name in ("share", "length", "area", "torque", "stiffness")),
        *((name, np.float64) for name in ("chip", "angle", "lowest", "highest")),
        *((name, np.float64) for name in ("edge_torque", "middle", "heading")),
        ("place", np.float64, 3),
    ]
)
"""A station lies a `share` along a sweep, and stands for a `length` of its move. The cut has the
cross-section `area`, the mean `torque` (of which `edge_torque` is rubbing), a mean cutting `stiffness`, its
thickest `chip` and its widest `angle`. Its `middle` is a tooth angle, and lies at `place`. It `finishes` if a
surface that it makes stays. Cuts that are alike share their `likeness`."""

SAFE_GAIN = 0.5
"""Twice the cutting stiffness times the peak compliance must pass 1 for chatter. This leaves room."""
STAYS = 2e-5  # m: a surface stays if later cuts take less than this
_WIDEST_SPACING, _WIDEST_TURN = 3e-3, 0.25
_REFINEMENTS, _SEARCHES, _JUMP = 8, 5, 0.08
_SLIVER = 1e-6  # m: a mean width of cut that is only the chords' rounding
_AT_ONCE = 3000
_PLUNGE = 0.05  # the level share of the feed below which nothing is milled sideways


class Contacts:
    """The arcs at many stations of one tool, as one engagement whose feed differs from arc to arc."""

    def __init__(self, job: ProgramJob, sweeps: Integers, shares: Floats) -> None:
        self.job, self.moves, self.sweeps = job, job.move_of_sweep[sweeps], sweeps
        self.tool, stock = job.tool_of(self.moves[0]), job.stock
        self.coefficients = job.coefficients_of(int(job.path.moves["tool"][self.moves[0]]))
        self.counts, found, done = np.zeros(len(sweeps), dtype=np.int64), [], 0
        sweeps, shares = np.ascontiguousarray(sweeps), np.ascontiguousarray(shares)
        while done < len(sweeps):
            arcs = np.zeros(MOST_ARCS + 4 * len(sweeps), ARC)
            more = find_arcs(
                stock.columns,
                stock.bounds[1, 2],
                sweeps[done:],
                shares[done:],
                arcs,
                self.counts[done:],
            )
            found.append(arcs[: self.counts[done : done + more].sum()])
            done += more
        self.arcs, self.owner = np.concatenate(found), ranges(self.counts)[0]
        if not self.tool.profile.is_cylinder:
            winding = (
                self.tool.twist * (self.arcs["top"] - self.arcs["bottom"]) * self.arcs["radius"]
            )
            self.arcs["edge"] = np.hypot(self.arcs["length"], winding)
        start, moved = stock.ends[sweeps, 0], stock.ends[sweeps, 1] - stock.ends[sweeps, 0]
        self.tips, level = start + shares[:, None] * moved, np.hypot(*moved.T[:2])
        self.headings = np.where(level > 1e-12, np.arctan2(moved[:, 1], moved[:, 0]), 0.0)
        self.directions = (
            np.column_stack([level, 0 * level, moved[:, 2]]) / np.hypot(level, moved[:, 2])[:, None]
        )
        moves = job.path.moves[self.moves]
        self.feeds = (
            moves["feed"]
            / self.tool.teeth
            / np.where(moves["speed"], np.abs(moves["speed"]), np.inf)
        )

    def limit_depth(self, depth: float) -> None:
        """Of one station: as if the tool were raised until it cuts no deeper."""
        top = self.arcs["bottom"].min() + depth
        self.tips[:, 2] += max(self.arcs["top"].max() - top, 0)
        is_kept = self.arcs["bottom"] < top
        self.arcs, self.owner = arcs, _ = self.arcs[is_kept], self.owner[is_kept]
        shares = np.minimum((top - arcs["bottom"]) / (arcs["top"] - arcs["bottom"] + 1e-30), 1)
        arcs["top"] = np.minimum(arcs["top"], top)
        arcs["length"] *= shares
        arcs["edge"] *= shares

    def points(self, angles: Floats, beyond: float = 0.0, rise: float = 0.5) -> Floats:
        """In the part: of each arc at an angle, a share of its `rise`, and so far `beyond` the cutter."""
        arcs, bearing = self.arcs, self.headings[self.owner] + np.pi / 2 - angles
        radii = arcs["radius"] + beyond * arcs["sin_lean"]
        heights = arcs["bottom"] + rise * (arcs["top"] - arcs["bottom"])
        if not self.tool.profile.is_cylinder:  # on the profile itself, not on the layer's chord
            leans = arcs["cos_lean"] > 0
            heights[leans] = [
                self.tool.profile.height(own) for own in arcs["radius"][leans].tolist()
            ]
        offsets = [
            radii * np.cos(bearing),
            radii * np.sin(bearing),
            heights - beyond * arcs["cos_lean"],
        ]
        return self.tips[self.owner] + np.column_stack(offsets)

    def arcs_of(self, station: int) -> slice:
        return slice(*np.searchsorted(self.owner, [station, station + 1]))

    def as_one(self, lengths: Floats) -> Engagement:
        """With a feed of these lengths at each station."""
        return Engagement(
            self.arcs, (lengths[:, None] * self.directions)[self.owner].T[..., None], 1
        )

    @cached_property
    def staying_ends(self) -> Flags:
        """Indexed [end, arc]: where a chip vanishes on a surface that stays."""
        ends, stock = np.array([self.arcs["entry"], self.arcs["leave"]]), self.job.stock
        grazes = np.abs(self.as_one(np.ones(len(self.tips))).chips(ends.T)).T < 1e-6
        points = np.array([[self.points(end, STAYS, rise) for end in ends] for rise in (0.1, 0.9)])
        return grazes & stock.holds(points, stock.end).any(axis=0)

    @cached_property
    def staying_floors(self) -> Flags:
        """The stations at which a flat end leaves a level floor that stays."""
        is_flat = not self.tool.profile.leans[0] and self.tool.profile.corner[0, 0] > 0
        points = self.points((self.arcs["entry"] + self.arcs["leave"]) / 2)
        points[:, 2] = self.tips[self.owner, 2] - STAYS
        stays = self.job.stock.holds(points, self.job.stock.end) & (self.arcs["bottom"] < STAYS)
        return (
            is_flat
            & (self.directions[:, 2] == 0)
            & (np.bincount(self.owner, stays, len(self.tips)) > 0)
        )


def _likeness(contacts: Contacts, stays: Flags, floors: Flags) -> Integers:
    """A hash of the cut, rounded to two degrees and 2.5 %."""

    def mixed(*columns: Floats) -> Integers:
        key = np.zeros(len(columns[0]), dtype=np.uint64)
        for column in columns:
            key = (key ^ np.round(column).astype(np.int64).view(np.uint64)) * np.uint64(
                0x9E3779B97F4A7C15
            ) + np.uint64(1)
            key ^= key >> np.uint64(29)
        return key

    arcs, job, tool = contacts.arcs, contacts.job, contacts.tool
    widths, moves = arcs["leave"] - arcs["entry"], job.path.moves[contacts.moves]
    each = mixed(
        40 * np.log(widths),
        25 * arcs["entry"],
        40 * np.log(arcs["length"]),
        25 * arcs["cos_lean"],
        25 * arcs["bottom"] / tool.diameter,
        *(1.0 * stays),
    )
    sums = np.zeros(len(moves), dtype=np.uint64)
    np.add.at(sums, contacts.owner, each)
    headings = (
        (contacts.headings - job.rotation)
        % np.pi
        * (not is_round(tool) or bool(job.tapped_part.modes))
    )
    slopes = np.sign(rise := contacts.directions[:, 2]) * np.ceil(100 * np.abs(rise))
    return sums ^ mixed(
        moves["tool"],
        1e4 * moves["speed"],
        1e8 * moves["feed"],
        slopes,
        100 * headings,
        1.0 * floors,
        1.0 * moves["is_cycle"],
    )


def is_round(tool: Tool) -> bool:
    """Whether it answers alike in x and y."""
    x, y = (
        [
            (own.frequency, own.damping_ratio, own.mass, own.lead)
            for own in tool.modes
            if own.axis == axis
        ]
        for axis in (0, 1)
    )
    return x == y and tool.flexibility[0] == tool.flexibility[1]


def surveyed(job: ProgramJob, sweeps: Integers, shares: Floats) -> np.ndarray:
    contacts = Contacts(job, sweeps, shares)
    arcs, owner, count, law = contacts.arcs, contacts.owner, len(sweeps), contacts.coefficients
    found = np.zeros(count, STATION)
    found["move"], found["sweep"], found["share"] = contacts.moves, sweeps, shares
    found["is_plunge"] = (contacts.directions[:, 0] < _PLUNGE) | job.path.moves["is_cycle"][
        contacts.moves
    ]
    if not len(arcs):
        return found
    widths, middles = arcs["leave"] - arcs["entry"], (arcs["leave"] + arcs["entry"]) / 2
    level, _, rise = contacts.directions[owner].T
    advances = (
        level * arcs["sin_lean"] * 2 * np.sin(middles) * np.sin(widths / 2)
        - rise * arcs["cos_lean"] * widths
    )
    found["area"] = np.bincount(owner, advances * arcs["radius"] * arcs["length"], count)
    engagement = contacts.as_one(contacts.feeds)
    found["torque"] = np.bincount(owner, arc_torques(engagement, contacts.tool, law), count)
    if law.kte:
        rubbing = arc_torques(engagement, contacts.tool, replace(law, kt=0.0))
        found["edge_torque"] = np.bincount(owner, rubbing, count)
    chips = engagement.chips(np.clip(np.pi / 2, arcs["entry"], arcs["leave"])[:, None])[:, 0]
    found["chip"] = (
        largest(owner, chips, count) * contacts.tool.gaps.max() / contacts.tool.gaps.mean()
    )
    edges = arcs["length"] * widths
    size_effect = np.maximum(chips / 4 / law.reference_chip, 1e-6) ** -law.exponent
    found["stiffness"] = (
        np.bincount(owner, edges * size_effect, count) * contacts.tool.teeth / (2 * np.pi)
    )
    found["stiffness"] *= math.hypot(law.kt, law.kr, law.ka)
    layer = np.cumsum(
        (np.diff(owner, prepend=-1) != 0) | (np.diff(arcs["radius"] + arcs["top"], prepend=0) != 0)
    )
    is_sideways = (level < _PLUNGE) | (widths <= np.pi * (1 + 1e-9)) & (arcs["sin_lean"] > 0)
    found["angle"] = largest(owner, np.bincount(layer, widths * is_sideways)[layer], count)
    found["lowest"], found["highest"] = (
        -largest(owner, -arcs["bottom"], count, -np.inf),
        largest(owner, arcs["top"], count),
    )
    sums = [
        np.bincount(owner, edges * own, count) for own in (middles, *contacts.points(middles).T)
    ]
    means = np.column_stack(sums) / (np.bincount(owner, edges, count)[:, None] + 1e-300)
    found["middle"], found["place"], found["heading"] = means[:, 0], means[:, 1:], contacts.headings
    stays, floors = contacts.staying_ends, contacts.staying_floors
    found["finishes"] = floors | (np.bincount(owner, stays.any(axis=0), count) > 0)
    found["likeness"] = _likeness(contacts, stays, floors)
    return found


class _Placing:
    """Stations by their distance along all sweeps. On an arc they take the middle of a chord, which
    has its direction."""

    def __init__(self, job: ProgramJob, volumes: Floats) -> None:
        self._job, self._removed, path = job, np.r_[0, np.cumsum(volumes)], job.path
        self._distances = np.r_[0, np.cumsum(path.chord_lengths[job.chords])]
        self._first = np.searchsorted(job.move_of_sweep, np.arange(len(path.moves) + 1))
        is_low = job.stock.ends[..., 2].min(axis=1) < job.stock.bounds[1, 2]
        self.moves = np.unique(
            job.move_of_sweep[is_low & ~path.moves["is_rapid"][job.move_of_sweep]]
        )
        diameters = np.array([own.diameter if own else 0.0 for own in job.tools])
        self.spacing = np.minimum(diameters[path.moves["tool"]] / 4, _WIDEST_SPACING)
        gaps = np.maximum(
            path.lengths / np.maximum(self.spacing, 1e-6), np.abs(path.moves["turn"]) / _WIDEST_TURN
        )
        self.counts = np.where(gaps < 0.25, 1, np.ceil(gaps).astype(int) + 1)

    def _located(self, moves: Integers, distances: Floats) -> tuple[Integers, Floats]:
        sweeps = np.clip(
            np.searchsorted(self._distances, distances) - 1,
            self._first[moves],
            self._first[moves + 1] - 1,
        )
        shares = (distances - self._distances[sweeps]) / (
            self._distances[sweeps + 1] - self._distances[sweeps]
        )
        is_fine = self._distances[sweeps + 1] - self._distances[sweeps] < self.spacing[moves]
        return sweeps, np.where((self._job.path.moves["turn"][moves] != 0) & is_fine, 0.5, shares)

    def _distance(self, sweeps: Integers, shares: Floats) -> Floats:
        return self._distances[sweeps] * (1 - shares) + self._distances[sweeps + 1] * shares

    def _spans(self, found: np.ndarray, distances: Floats) -> tuple[Floats, Floats]:
        """Between which each station stands for its move."""
        start, stop = (self._distances[self._first[found["move"] + end]] for end in (0, 1))
        borders, is_joined = (distances[1:] + distances[:-1]) / 2, np.diff(found["move"]) == 0
        start[1:][is_joined] = stop[:-1][is_joined] = borders[is_joined]
        return start, stop

    def _windows(self, moves: Integers) -> tuple[Integers, Integers]:
        """Stretches of about half a diameter: their moves, and the moments at their two ends."""
        owner, rank = ranges(np.diff(self._first[[moves, moves + 1]], axis=0)[0])
        moves, sweeps = moves[owner], self._first[moves][owner] + rank
        slots = (self._distances[sweeps] - self._distances[sweeps - rank]) // (
            2 * self.spacing[moves]
        )
        first = np.flatnonzero((rank == 0) | (np.diff(slots, prepend=0) != 0))
        return moves[first], np.array([sweeps[first], sweeps[np.r_[first[1:], 0] - 1] + 1])

    def _missed(
        self, windows: tuple[Integers, Integers], found: np.ndarray, distances: Floats, depth: int
    ) -> tuple[Integers, Floats]:
        """Moves and distances to look at, where far more is removed than the stations account for."""
        (moves, moments), (start, stop) = windows, self._spans(found, distances)
        ends, volumes = self._distances[moments], found["area"] * (stop - start)
        sums, lengths = np.cumsum(volumes), ends[1] - ends[0]
        seen = np.interp(
            ends,
            np.column_stack([start, stop]).ravel(),
            np.column_stack([sums - volumes, sums]).ravel(),
        )
        lacking = np.diff(self._removed[moments] - 2 * seen, axis=0)[0]
        is_missed = (
            lacking > _SLIVER * 4 * self.spacing[moves] * np.maximum(lengths, self.spacing[moves])
        ) & (depth < _SEARCHES)
        counts = is_missed * np.ceil(lengths / self.spacing[moves] * 2 ** (depth + 1)).astype(int)
        owner, rank = ranges(counts)
        return moves[owner], ends[0, owner] + (rank + 0.5) / counts[owner] * lengths[owner]

    def stations(self, chosen: Integers) -> np.ndarray:
        """Those that cut, along some moves of one tool.

        More are added where the cut changes fast, and where a short contact has fallen between two.
        """
        owner, rank = ranges(self.counts[chosen])
        moves, counts, lengths = chosen[owner], self.counts[chosen][owner], self._job.path.lengths
        inset = np.minimum(self.spacing[moves] / 64 / lengths[moves], 0.1)
        along = np.where(
            counts > 1, inset + (1 - 2 * inset) * rank / np.maximum(counts - 1, 1), 0.5
        )
        wanted = self._distances[self._first[moves]] + along * lengths[moves]
        found, distances, windows = np.empty(0, STATION), np.empty(0), self._windows(chosen)
        for depth in range(1 + _REFINEMENTS):
            sweeps, shares = self._located(moves, wanted)
            wanted, first = np.unique(self._distance(sweeps, shares), return_index=True)
            if len(new := first[~np.isin(wanted, distances)]):
                found = np.concatenate([found, surveyed(self._job, sweeps[new], shares[new])])
            found = found[np.lexsort((found["share"], found["sweep"]))]
            distances, areas = self._distance(found["sweep"], found["share"]), found["area"]
            jumps = (
                np.abs(np.diff(areas))
                > _JUMP
                * largest(found["move"] - chosen[0], areas, chosen[-1] - chosen[0] + 1)[
                    found["move"][1:] - chosen[0]
                ]
            )
            jumps &= (np.diff(found["move"]) == 0) & (
                np.diff(distances) > self.spacing[found["move"][1:]] / 12
            )
            moves, wanted = self._missed(windows, found, distances, depth)
            moves, wanted = (
                np.r_[moves, found["move"][1:][jumps]],
                np.r_[wanted, (distances[1:] + distances[:-1])[jumps] / 2],
            )
        start, stop = self._spans(found, distances)
        found["length"] = stop - start
        return found[found["area"] > 0]


def find_stations(
    job: ProgramJob, volumes: Floats, comm: MPI.Comm, progress: Progress
) -> np.ndarray:
    """In the order of the job, as records of the type `STATION`. `volumes` are the sweeps'. Collective."""
    placing = _Placing(job, volumes)
    moves = placing.moves
    batches = np.cumsum(placing.counts[moves]) // _AT_ONCE
    breaks = 1 + np.flatnonzero(np.diff(batches) | np.diff(job.path.moves["tool"][moves]))

    def survey(span: tuple[int, int]) -> np.ndarray:
        progress("Finding the engagement", span[0] / len(moves))
        return placing.stations(moves[slice(*span)])

    spans = list(pairwise([0, *breaks.tolist(), len(moves)])) if len(moves) else []
    return np.concatenate([np.empty(0, STATION), *shared_map(comm, survey, spans)])
