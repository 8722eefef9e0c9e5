"""The cut, linearised about its steady motion, as bands of edge with constant coefficients."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.dynamics._steady_motion import SteadyMotion, SteadyState
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.force._edge_table import rubbing
from rollcut.milling.force._engagement import Engagement, along_wall
from rollcut.milling.stability import _panels as columns
from rollcut.support._errors import warn
from rollcut.support._types import Floats

_PARTS = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2  # of an arc; shortest where the chip vanishes
_NARROW = 1e-5  # rad
_LEAST_CROSSING = 0.05  # the sine of the angle at which a tooth meets the material


def tangent(
    engagement: Engagement, law: Coefficients, like: Engagement | None = None
) -> Engagement:
    """With each length weighted by the slope of the size effect, at the chips of the arcs `like` these."""
    if not law.exponent:
        return engagement
    like, power = like or engagement, 1 - law.exponent
    ends, middles = (
        np.maximum(like.chips(like.angles(shares)) / law.reference_chip, 1e-12)
        for shares in (_PARTS, (_PARTS[1:] + _PARTS[:-1]) / 2)
    )
    low, high = ends[:, :-1], ends[:, 1:] * (1 + 1e-6)
    slopes = (high**power - low**power) / (high - low)
    slopes *= (
        3 * (low + high) / (low + high + 4 * middles)
    ) ** law.exponent  # the chip is not linear
    arcs, angles = np.repeat(engagement.arcs, len(_PARTS) - 1), engagement.angles(_PARTS)
    arcs["entry"], arcs["leave"] = angles[:, :-1].ravel(), angles[:, 1:].ravel()
    arcs["length"] *= slopes.ravel()
    return replace(engagement, arcs=arcs)


class Linearisation:
    """`gain` multiplies the cutting coefficients. One `like` it has the same cutter and cut."""

    def __init__(self, job: Job, gain: float, like: "Linearisation | None" = None) -> None:
        self._job, self._law = job, job.coefficients
        self._arcs: Callable[[float, int], Engagement] = (
            like._arcs
            if like
            else lru_cache(maxsize=256)(
                lambda depth, slices: along_wall(
                    job.tool, replace(job.cut, axial_depth=depth), slices
                )
            )
        )
        self._forces = gain * np.array([self._law.kt, self._law.kr, self._law.ka])
        self.steady = SteadyMotion(job)
        self._nominal = lru_cache(maxsize=256)(self._nominal_bands)
        self._layered = lru_cache(maxsize=16)(
            lambda depth, slices: job.with_cut(axial_depth=depth).layered(slices)
        )
        self._scaled = lru_cache(maxsize=None)(self._constant_and_slope)
        self._is_cylinder = job.tool.profile.is_cylinder and job.contact is None

    def bands(self, edge: EdgeDynamics, speed: float, depth: float) -> Floats:
        if self._job.cut.is_deflected:
            state = self.steady(edge, speed, depth)
            if state.has_converged:
                return self._deflected_bands(self._layered(depth, edge.slices), state)
            warn(
                "no steady deflection was found for some cuts, so their stability is judged with the "
                "nominal engagement."
            )
        if self._is_cylinder:  # which saves a search most of its time
            constant, slope = self._scaled(edge.slices)
            return constant + depth * slope
        return self._nominal(depth, edge.slices)

    def proportional(self, slices: int) -> tuple[Floats, Floats] | None:
        """The bands without depth and their change with it, if they are linear in the depth."""
        return (
            self._scaled(slices) if self._is_cylinder and not self._job.cut.is_deflected else None
        )

    def _constant_and_slope(self, slices: int) -> tuple[Floats, Floats]:
        one, two = self._nominal_bands(1.0, slices), self._nominal_bands(2.0, slices)
        return 2 * one - two, two - one

    def _nominal_bands(self, depth: float, slices: int) -> Floats:
        engagement = self._job.contact or self._arcs(depth, slices)
        return self._rows(tangent(engagement, self._law), columns.EVERY_TOOTH)

    def _rows(self, engagement: Engagement, tooth: int) -> Floats:
        arcs, tool = engagement.arcs, self._job.tool
        rows = np.zeros((len(arcs), columns.COLUMNS))
        rows[:, columns.TOOTH], rows[:, columns.SLICE] = tooth, arcs["slice"]
        rows[:, columns.ENTRY], rows[:, columns.LEAVE] = arcs["entry"], arcs["leave"]
        lags = np.sort(tool.twist * np.array([arcs["bottom"], arcs["top"]]), axis=0)
        rows[:, columns.LEAST_LAG], rows[:, columns.MOST_LAG] = lags
        rows[:, columns.SIN_LEAN], rows[:, columns.COS_LEAN] = arcs["sin_lean"], arcs["cos_lean"]
        rows[:, [columns.KT, columns.KR, columns.KA]] = np.outer(arcs["length"], self._forces)
        rows[:, columns.RUBBING] = rubbing(engagement, tool, self._law)
        return rows

    def _deflected_bands(self, layered: Engagement, state: SteadyState) -> Floats:
        """Each layer's arc has the width and the middle of what cuts in the steady state."""
        pieces, pattern, rows = state.table.pieces[: len(state.cuts)], self._job.tool.pattern, []
        turn, count = 2 * np.pi / (len(state.table.starts) - 1), len(layered.arcs)
        angles = np.pi / 2 + np.arctan2(-pieces["cos"], pieces["sin"])
        for tooth in range(pattern):
            lengths = state.cuts * pieces["length"] * (pieces["tooth"] % pattern == tooth)
            total, moment = (
                np.bincount(pieces["layer"], own, count) for own in (lengths, lengths * angles)
            )
            cuts = total > 1e-6 * layered.arcs["length"]
            arcs = layered.arcs[cuts]
            middle, width = moment[cuts] / total[cuts], turn * total[cuts] / arcs["length"]
            # The chip vanishes at the wall that stays, wherever the deflection has moved that.
            like, chipped = arcs.copy(), np.minimum(width, np.pi)
            inner = np.where(arcs["leave"] > np.pi, np.pi - chipped, arcs["entry"])
            like["entry"] = np.where(arcs["entry"] < 0, 0, inner)
            like["leave"] = like["entry"] + chipped
            arcs["entry"], arcs["leave"] = middle - width / 2, middle + width / 2
            cutting, like_it = replace(layered, arcs=arcs), replace(layered, arcs=like)
            rows += [
                self._rows(tangent(cutting, self._law, like_it), tooth),
                self._ends(cutting, like_it, tooth),
            ]
        return np.vstack(rows)

    def _ends(self, cutting: Engagement, like: Engagement, tooth: int) -> Floats:
        """A displacement moves the end of an arc at the material's plane, and with it a sliver of force."""
        arcs, law, rows = cutting.arcs, self._law, self._rows(cutting, tooth)
        at_entry = arcs["towards"] > np.pi / 2
        angles = np.where(at_entry, like.arcs["entry"], like.arcs["leave"])
        chips = np.maximum(like.chips(angles[:, None])[:, 0], 1e-12)
        areas = arcs["length"] * chips * (chips / law.reference_chip) ** -law.exponent
        forces = np.outer(areas, self._forces) + np.outer(arcs["edge"], [law.kte, law.kre, law.kae])
        crossing = arcs["radius"] * np.maximum(
            np.abs(np.sin(angles - arcs["towards"])), _LEAST_CROSSING
        )
        rows[:, [columns.KT, columns.KR, columns.KA]] = forces / (_NARROW * crossing[:, None])
        rows[:, columns.ENTRY] = np.where(at_entry, arcs["entry"], arcs["leave"] - _NARROW)
        rows[:, columns.LEAVE] = rows[:, columns.ENTRY] + _NARROW
        rows[:, columns.TOWARDS_X], rows[:, columns.TOWARDS_Y] = (
            np.sin(arcs["towards"]),
            np.cos(arcs["towards"]),
        )
        return rows[np.abs(arcs["distance"]) < 2 * arcs["radius"]]
