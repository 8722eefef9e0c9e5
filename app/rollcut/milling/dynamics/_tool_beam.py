"""A tool as a beam from its stick-out: its modes, on a rigid or a tapped holder, and their shapes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

from rollcut.milling.geometry._cutter import FLUTES, Bending, Tool
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.milling.part._material import Material
from rollcut.milling.part._rod import Rod, lowest_first, rod
from rollcut.support._types import Floats

CORE = 0.8  # a fluted length bends like a rod with this share of its diameter (Kops and Vo, 1990)
_ON_RIGID_HOLDER, _ON_TAPPED_HOLDER = 0.15, 0.05  # the share by which the frequencies may be off
_AUDIBLE = 2 * np.pi * 20e3
_CELLS, _HEIGHTS = 32, 129
_APART = 1.5  # the ratio of frequencies from which two modes of a holder have shapes of their own
_SLENDERNESS = (0.6, 200.0)


@dataclass(frozen=True)
class Holder:
    """At its face. The modes are known up to `highest` Hz, and lack `flexibility` along each axis."""

    modes: tuple[ToolMode, ...]
    flexibility: tuple[float, ...]
    highest: float
    material: Material


def tool_rod(tool: Tool, material: Material) -> Rod:
    assert tool.stickout is not None
    flutes = min(tool.flute_length or FLUTES * tool.diameter, tool.stickout)
    parts = [(0.0, flutes), (flutes, tool.stickout)][: 1 + (flutes < 0.999 * tool.stickout)]
    starts = [
        np.linspace(a, b, max(4, round(_CELLS * (b - a) / tool.stickout)), endpoint=False)
        for a, b in parts
    ]
    ends = np.append(np.concatenate(starts), tool.stickout)
    widest = max(2 * float(tool.profile.radius(flutes)), tool.diameter)
    shoulder = (tool.shank_diameter or widest) - CORE * widest
    for near in flutes + shoulder * np.array(
        [0.1, 0.25, 0.45, 0.7]
    ):  # to follow the stress into it
        if 0 < near < tool.stickout and np.abs(ends - near).min() > 1e-3 * tool.diameter:
            ends = np.union1d(ends, [near])
    middles = (ends[1:] + ends[:-1]) / 2
    fluted = CORE * np.maximum(2 * tool.profile.radius(middles), tool.diameter / 5)
    return rod(ends, np.where(middles < flutes, fluted, tool.shank_diameter or widest), material)


def _at_even_heights(beam: Rod, deflections: Floats) -> Floats:
    """Each of these rows."""
    heights = np.linspace(0, beam.heights[-1], _HEIGHTS)
    return np.reshape(
        [np.interp(heights, beam.heights, own) for own in deflections], (-1, _HEIGHTS)
    )


def with_bending(tool: Tool, beam: Rod) -> Tool:
    """A tapped tool keeps its modes at the tip, and gets the beam's shapes at their frequencies."""
    still = np.ones(len(beam.heights))
    shapes = [
        still if mode.axis == 2 else beam.shaken(2 * np.pi * mode.frequency) for mode in tool.modes
    ]
    omega, modes = beam.clamped_modes
    pushed = modes[::2] @ (modes[0] / omega**2)
    static = _at_even_heights(beam, np.array([pushed / pushed[0]] * 2 + [still]))
    flexibility = np.einsum("a,as,at->ast", tool.flexibility, static, static)
    heights = np.linspace(0, beam.heights[-1], _HEIGHTS)
    return replace(
        tool, bending=Bending(heights, _at_even_heights(beam, np.array(shapes)), flexibility)
    )


def _cantilever_like(mode: ToolMode, material: Material) -> tuple[Floats, Floats]:
    """The round cantilever with this first mode: its frequencies, and its end's deflections and slopes."""
    speed, omega = math.sqrt(material.youngs_modulus / material.density), 2 * np.pi * mode.frequency

    def cantilever(length: float, slenderness: float) -> tuple[Floats, Floats]:
        own, shapes = rod(
            np.linspace(0, length, 9), np.full(8, length / slenderness), material
        ).clamped_modes
        return own, shapes[:2] * [[1], [-1]]

    def misfit(
        log_slenderness: float,
    ) -> float:  # mass times frequency cubed is the same at any size
        own, end = cantilever(speed / omega, math.exp(log_slenderness))
        return math.log(own[0] ** 3 / end[0, 0] ** 2 / (mode.mass * omega**3))

    stout, slender = np.log(_SLENDERNESS)
    found = (
        stout
        if misfit(stout) < 0
        else slender
        if misfit(slender) > 0
        else brentq(misfit, stout, slender, xtol=1e-6)
    )
    first = cantilever(speed / omega, math.exp(found))[0][0]
    return cantilever(speed * first / omega**2, math.exp(found))


def _peaks(modes: Sequence[ToolMode]) -> list[tuple[ToolMode, list[ToolMode]]]:
    """By rising frequency: one mode for each peak, and the modes into which a fit has split it."""
    peaks, left = [], sorted(modes, key=lambda own: own.stiffness * own.damping_ratio)
    while left:
        near = [own for own in left if 1 / _APART < own.frequency / left[0].frequency < _APART]
        mass, stiffness = (
            1 / sum(1 / getattr(own, name) for own in near) for name in ("mass", "stiffness")
        )
        peaks.append(
            (replace(left[0], frequency=math.sqrt(stiffness / mass) / (2 * np.pi), mass=mass), near)
        )
        left = [own for own in left if own not in near]
    return sorted(peaks, key=lambda own: own[0].frequency)


def _at_face(holder: Holder, axis: int) -> Floats:
    """Rows of angular frequency, damping ratio, deflection and slope, for unit modal masses.

    A tap test has no slope. So a peak takes that of the cantilever with its frequency and mass, unless
    it is a higher mode of an earlier one's. The most flexible cantilever also gives the modes above.
    """
    rows, cantilevers = [], list[tuple[ToolMode, Floats, Floats]]()
    for peak, modes in _peaks([own for own in holder.modes if own.axis == axis]):
        alike = [
            end[1, n] / end[0, n]
            for _, own, end in cantilevers
            for n in range(1, 4)
            if abs(own[n] / (2 * np.pi * peak.frequency) - 1) < 0.1
            and 0.5 < end[0, n] ** 2 * peak.mass < 2
        ]
        if not alike:
            own, end = _cantilever_like(peak, holder.material)
            cantilevers.append((peak, own, end))
            alike = [end[1, 0] / end[0, 0]]
        rows += [
            [
                2 * np.pi * each.frequency,
                each.damping_ratio,
                *each.mass**-0.5 * np.array([1, alike[0]]),
            ]
            for each in modes
        ]
    main, own, end = min(cantilevers, key=lambda each: each[0].stiffness)
    above = own > max(2 * np.pi * holder.highest, 1.1 * max(rows)[0])
    rows += [
        [omega, main.damping_ratio, *shape]
        for omega, shape in zip(own[above], end.T[above], strict=True)
    ]
    if (lacking := holder.flexibility[axis] - np.sum((end[0] / own)[above] ** 2)) > 0:
        rows.append([100 * _AUDIBLE, main.damping_ratio, 100 * _AUDIBLE * math.sqrt(lacking), 0.0])
    return np.array(rows)


def _coupled(beam: Rod, damping_ratio: float, face: Floats) -> tuple[Floats, Floats, Floats]:
    """The frequencies, damping ratios and deflections of the beam on a holder's modes.

    Each part damps in proportion to its strain energy, as joints and metals do.
    """
    own, shapes = beam.clamped_modes
    motions = np.hstack([shapes, beam.rigid_motions @ face[:, 2:].T])
    mass = motions.T @ beam.mass @ motions + block_diag(
        np.zeros((len(own),) * 2), np.eye(len(face))
    )
    apart, ratios = np.r_[own, face[:, 0]], np.r_[np.full(len(own), damping_ratio), face[:, 1]]
    omega, modes = lowest_first(np.diag(apart**2), mass)
    return omega, (ratios * apart**2) @ modes**2 / omega**2, (motions[::2] @ modes).T


def with_beam_modes(tool: Tool, beam: Rod, damping_ratio: float, holder: Holder | None) -> Tool:
    """For a tool that nobody has tapped. Modes that are neither audible nor flexible count as static."""
    modes, shapes, flexibility = list[ToolMode](), list[Floats](), []
    for axis in range(2):
        omega, ratios, deflections = _coupled(
            beam, damping_ratio, _at_face(holder, axis) if holder else np.empty((0, 4))
        )
        deflections = _at_even_heights(beam, deflections)
        peaks = (deflections[:, 0] / omega) ** 2 / ratios
        kept = peaks > np.where(omega < _AUDIBLE, 1e-5, 0.01) * peaks.max()
        for own, ratio, shape in zip(omega[kept], ratios[kept], deflections[kept], strict=True):
            modes.append(ToolMode(axis, own / (2 * np.pi), ratio, shape[0] ** -2))
            shapes.append(shape / shape[0])
        static = deflections[~kept] / omega[~kept, None]
        flexibility.append(static.T @ static)
    axial: Sequence[ToolMode] = [own for own in holder.modes if own.axis == 2] if holder else []
    flexibility.append(np.full((_HEIGHTS, _HEIGHTS), holder.flexibility[2] if holder else 0.0))
    heights = np.linspace(0, beam.heights[-1], _HEIGHTS)
    return replace(
        tool,
        modes=(*modes, *axial),
        flexibility=tuple(float(own[0, 0]) for own in flexibility),
        bending=Bending(
            heights, np.vstack([*shapes, np.ones((len(axial), _HEIGHTS))]), np.array(flexibility)
        ),
        frequency_error=_ON_TAPPED_HOLDER if holder else _ON_RIGID_HOLDER,
    )
