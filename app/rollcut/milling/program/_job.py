"""Everything that the simulation of a program starts from, in SI units and the part's coordinates."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from rollcut.milling.dynamics._job import Draw, SolverSettings, TappedPart
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.geometry._cutter import Tool
from rollcut.milling.geometry._program_path import ProgramPath
from rollcut.milling.geometry._stock import Stock
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Floats, Integers


@dataclass(frozen=True)
class Machine:
    """`torques` holds pairs of speed and torque, by rising speed."""

    min_speed: float = 0.0
    max_speed: float = math.inf
    max_feed: float = math.inf
    max_power: float = math.inf
    torques: tuple[tuple[float, float], ...] = ((0.0, math.inf),)

    def max_torque(self, speeds: Floats) -> Floats:
        return np.interp(speeds, *np.array(self.torques).T)


@dataclass(frozen=True, eq=False)
class Clamp:
    """Holds what lies between two corners: rigidly, or by springs with a stiffness per unit area."""

    corners: Floats
    modulus: float | None = None


@dataclass(frozen=True, eq=False)
class FlexibleStock:
    """`workpiece` lends its material, damping and forms to the mesh of each state.

    `mesh_size` bounds the cells, and `most_states` their number; `None` leaves these to the solver.
    """

    workpiece: Workpiece
    clamps: tuple[Clamp, ...]
    mesh_size: float | None = None
    most_states: int | None = None


@dataclass(frozen=True, eq=False)
class ProgramJob:
    """A skipped tool is `None`. The machine's x, along which tools are tapped, is `rotation` from
    the part's. `landings` holds the end of each move that comes from an unknown place. A tool
    that has `learned` from test cuts has its likeliest machine there, and then the others."""

    path: ProgramPath
    names: tuple[str, ...]
    tools: tuple[Tool | None, ...]
    blank: Floats
    coefficients: Coefficients | None = None
    rotation: float = 0.0
    flexible: FlexibleStock | None = None
    tapped_part: TappedPart = field(default_factory=TappedPart)
    machine: Machine = field(default_factory=Machine)
    solver: SolverSettings = field(default_factory=SolverSettings)
    engagement: Literal["nominal", "deflected"] | None = None
    landings: dict[int, Floats] = field(default_factory=dict)
    learned: dict[int, tuple[Draw, ...]] = field(default_factory=dict)

    @cached_property
    def chords(self) -> Integers:
        """The path's chord for each sweep of the stock. Taps and skipped tools sweep nothing."""
        moves = self.path.moves
        cuts = (
            np.array([own is not None for own in self.tools], dtype=bool)[moves["tool"]]
            & ~moves["is_tapping"]
        )
        return np.flatnonzero(cuts[self.path.move_of_chord])

    @cached_property
    def move_of_sweep(self) -> Integers:
        return self.path.move_of_chord[self.chords]

    @cached_property
    def stock(self) -> Stock:
        profiles = [(own or Tool(1.0, 1)).profile for own in self.tools]
        return Stock(
            self.blank,
            self.path.ends[self.chords],
            self.path.moves["tool"][self.move_of_sweep],
            profiles,
        )

    def line_at(self, moment: int) -> int:
        """Of the last sweep that is done by then; 0 for none."""
        return int(self.path.moves["line"][self.move_of_sweep[moment - 1]]) if moment else 0

    def coefficients_of(self, tool: int) -> Coefficients:
        assert self.coefficients is not None
        return self.learned[tool][0].coefficients if tool in self.learned else self.coefficients

    def tool_of(self, move: int) -> Tool:
        tool = self.tools[self.path.moves["tool"][move]]
        assert tool is not None
        return tool
