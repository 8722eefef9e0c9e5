"""The dynamics at a position of the path, as the Floquet method takes them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability import _monodromy
from rollcut.support._types import Complexes, Floats

_MAIN = 0.1  # the share of the highest peak from which a mode matters
_DEPTHS, _FINER = 250, 32  # steps over a wall's height, and those of its frequencies within each
_OTHER_MODE = 0.05  # a change of frequency within a step that tells of a change of order


@dataclass(frozen=True, eq=False)
class ScaledDynamics:
    """Edge dynamics, laid out for the compiled period map."""

    edge: EdgeDynamics

    @cached_property
    def maps(self) -> Floats:
        edge = self.edge
        return _monodromy.laid_out(edge.poles, edge.outputs, edge.inputs, edge.axes)

    @cached_property
    def _scales(self) -> tuple[float, float, float]:
        return _scales(self.edge.poles, self.edge.peaks)

    @cached_property
    def inverse_mass(self) -> float:
        """Of the modes that matter, taken together."""
        return self._scales[0]

    @cached_property
    def fewest_steps(self) -> int:
        """Of Arnoldi's method, before its values are trusted."""
        return 5 + len(self.edge.poles) // 2

    @cached_property
    def compliance(self) -> float:
        """About the greatest, at any frequency."""
        return float(self.edge.peaks.max() + np.abs(self.edge.flexibility).max())

    @cached_property
    def _main_poles(self) -> Complexes:
        edge = self.edge
        return edge.poles[(edge.peaks >= _MAIN * edge.peaks.max()) & (edge.poles.imag > 0)]

    @cached_property
    def fastest_decay(self) -> float:
        """Of the modes that matter."""
        return self._scales[1]

    @cached_property
    def slowest_decay(self) -> float:
        """Of the modes that matter."""
        return float(-self._main_poles.real.max(initial=-np.inf))

    @cached_property
    def chatter_waves(self) -> Floats:
        """Angular frequencies on both flanks of those modes."""
        poles = self._main_poles[:, None]
        return (poles.imag + poles.real * np.array([-3.1, -1.0, 1.0, 3.1])).ravel()

    @cached_property
    def longest_panel(self) -> float:
        """In time. A quarter of the most flexible mode's period; stiffer modes get fewer points."""
        return self._scales[2]


@numba.njit(cache=True, error_model="numpy")
def _scales(poles: Complexes, peaks: Floats) -> tuple[float, float, float]:
    """Compiled, as a plan needs them for thousands of scenarios."""
    highest, inverse_mass, fastest_decay, longest_panel = 0.0, 0.0, 0.0, np.inf
    for peak in peaks:
        highest = max(highest, peak)
    for k in range(len(poles)):
        omega, decay = abs(poles[k]), -poles[k].real
        if peaks[k] >= 0.2 * highest:
            inverse_mass += 2 * peaks[k] * abs(decay) * omega
        if peaks[k] >= _MAIN * highest and poles[k].imag > 0:
            fastest_decay = max(fastest_decay, decay)
        slack = ((highest + 1e-30) / (peaks[k] + 1e-30)) ** 0.25
        if poles[k].imag > decay or slack < 2:
            longest_panel = min(longest_panel, min(1.6 * slack, 4.5) / omega)
    return inverse_mass, fastest_decay, longest_panel


class Station:
    """The dynamics at one position, for any depth. They are kept on a fine grid of depths.

    Removal moves the frequencies, and with them the lobes, so those have a finer grid still.
    `detuning` scales the frequencies of the tool and of the part, at the same stiffness.
    """

    def __init__(self, structure: Structure, position: float, deepest: float) -> None:
        self.structure, self.position, self._deepest = structure, position, deepest
        wall_pass = structure.job.wall_pass
        self._spacing = wall_pass.height / _DEPTHS if wall_pass else math.inf
        if (bending := structure.job.tool.bending) is not None:
            self._spacing = min(self._spacing, bending.heights[-1] / (2 * _DEPTHS))
        self.is_uniform = math.isinf(self._spacing)
        """Whether they are the same at any depth."""
        self._finer = _FINER if wall_pass and structure.job.cut.removal else 1
        self._edges: dict[int, EdgeDynamics] = {}
        self._slopes: dict[int, Floats] = {}
        self._dynamics: dict[tuple[int, float, float], ScaledDynamics] = {}

    def _middle(self, step: int, finer: int = 1) -> float:
        return min((step + 0.5) * self._spacing / finer, self._deepest)

    def _slope(self, step: int) -> Floats:
        """Of the frequencies' logarithms over the depth, just above the middle of a step."""
        if step not in self._slopes:
            poles, back = self._edges[step].poles, min(self._spacing / 2, self._middle(step))
            before = self.structure.oscillators(self.position, self._middle(step) - back)
            change = np.zeros(len(poles))
            if len(before.first_order.poles) == len(poles):
                change = np.log(np.abs(poles / before.first_order.poles))
            self._slopes[step] = change * (np.abs(change) < _OTHER_MODE) / (back or 1.0)
        return self._slopes[step]

    def dynamics(self, depth: float, detuning: tuple[float, float] = (1.0, 1.0)) -> ScaledDynamics:
        key = (int(self._finer * depth / self._spacing), *detuning)
        if (known := self._dynamics.get(key)) is None:
            step = key[0] // self._finer
            if (edge := self._edges.get(step)) is None:
                edge = self._edges[step] = self.structure.at(self.position, self._middle(step))
            if self._finer > 1 or detuning != (1.0, 1.0):
                factors = np.where(self.structure.is_tool_pole(edge), *detuning)
                if beyond := self._middle(key[0], self._finer) - self._middle(step):
                    factors *= 1 + beyond * self._slope(step)
                edge = edge.detuned(factors)
            known = self._dynamics[key] = ScaledDynamics(edge)
        return known
