"""Floquet multipliers of the cut, linearised about its steady motion.

At a low speed a mode rings out within one tooth's pass. A wave on the surface then travels along the
arc of the cut from pass to pass, grows on the way, and leaves at its end. The multipliers only tell
what stays, while a real cut chatters once that growth lifts teeth out. So there a cut also counts as
unstable if a wave can grow `MOST_GROWTH` times.
"""

import math
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.force._engagement import along_wall
from rollcut.milling.geometry._cutter import Tool
from rollcut.milling.stability import _monodromy, _ritz
from rollcut.milling.stability._bands import Linearisation
from rollcut.milling.stability._depth_search import COUNT, NEXT, Search, record
from rollcut.milling.stability._station import ScaledDynamics
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._types import Complexes, Floats

MOST_POINTS = 100_000
MOST_GROWTH = 200.0
_RUNG_OUT = 2.0  # the decay over a period, in nepers, from which a speed is low
_CROWDED = 8.0  # and from which the multipliers lie too close together to tell apart, or to need it
_DIED_AWAY = 1e-6
_FEW_VECTORS, _MOST_VECTORS = 40, 600
_CLEAR = 0.9  # a radius that is clear of the limit
_RUBBED, _MOST_FINER = 1.0, 64  # a panel over the time in which process damping stops a mode
# A glance has panels so many times wider, and pays from so many in a period. It counts only below this
# multiplier and this growth.
_GLANCE, _MANY_PANELS, _FAR_MULTIPLIER, _FAR_GROWTH = 2.5, 100, 0.7, 5.0
_NO_SAMPLES, _NO_WAVES = np.empty((0, 0, 0)), np.empty(0)

type PanelRule = tuple[float, float, float]


class Hint(NamedTuple):
    """What one cut tells of a similar one: a good number of Arnoldi steps, and whether to try fewer
    instants first. Those will do if they show the cut to be far from the limit."""

    steps: int = 0
    may_glance: bool = False


NO_HINT = Hint()


class Multipliers(NamedTuple):
    """Multipliers by falling modulus, accurate where that is near 1, and the transient growth.

    Once that is above its bound, the multipliers are not known. If they are crowded, only the largest
    is known. `size` counts the Arnoldi steps that they needed.
    """

    values: Complexes
    growth: float = 0.0
    size: int = 0
    is_crowded: bool = False

    @property
    def amplifies(self) -> bool:
        return self.growth >= MOST_GROWTH

    @property
    def is_far_from_limit(self) -> bool:
        return self.growth < _FAR_GROWTH and abs(self.values.item(0)) < _FAR_MULTIPLIER

    @property
    def hint(self) -> Hint:
        return Hint(self.size, self.is_far_from_limit)

    @property
    def followed(self) -> int:
        """How many of the values are known well enough to follow from cut to cut."""
        return 0 if self.amplifies or self.is_crowded else len(self.values)

    @property
    def radius(self) -> float:
        """Below 1 for a stable cut, and continuous across either limit."""
        largest = abs(self.values.item(0))
        if not self.growth:
            return float(largest)
        by_growth = (self.growth / MOST_GROWTH) ** 0.05
        return float(by_growth if self.amplifies else max(largest, by_growth))


def _read_low_speed(hessenberg: Floats, is_crowded: bool) -> tuple[Multipliers, bool]:
    """And whether that much is known already."""
    logs, size = _ritz.log_sizes(hessenberg), hessenberg.shape[1]
    rises = logs - np.minimum.accumulate(logs)
    growth = math.exp(min(rises.max(), math.log(100 * MOST_GROWTH)))
    values, is_known = _ritz.ritz_values(hessenberg, 0, min(growth, MOST_GROWTH), is_crowded)
    largest = abs(values[0])
    if is_known and largest > 1 and rises.max() - size * math.log(largest) < math.log(MOST_GROWTH):
        return Multipliers(
            values, 0.0, size, is_crowded
        ), True  # the growth is the multiplier's own
    is_known &= largest > 0.95 or rises.argmax() < size - 1
    if not is_known and is_crowded and (logs[-1] < math.log(_DIED_AWAY) or size >= _MOST_VECTORS):
        # The mean decay of the later periods stands in for a multiplier that has not converged.
        rate = math.exp((logs[-1] - logs[size // 2]) / (size - size // 2))
        values, is_known = values[:1] * rate / largest, True
    return Multipliers(values, growth, size, is_crowded), is_known or growth >= MOST_GROWTH


def _with_least_size(found: Multipliers, hessenberg: Floats) -> Multipliers:
    """One hard cut would else set the size for all that follow it. Near the limit it stays."""
    while found.radius < _CLEAR and (size := 2 * found.size // 3) >= _FEW_VECTORS:
        early, is_known = _read_low_speed(hessenberg[: size + 1, :size].copy(), found.is_crowded)
        is_alike = abs(abs(early.values[0]) - abs(found.values[0])) < 0.01
        if not (is_known and is_alike and math.isclose(early.growth, found.growth)):
            break
        found = found._replace(size=size)
    return found


@numba.njit(cache=True, error_model="numpy")
def _widest_panel(widest: float, stiffening: float, above: float, depth: float) -> float:
    """An angle. A deep cut stiffens the structure, and so makes it swing faster than its own modes."""
    return float(min(widest, 1 / np.sqrt(stiffening * (depth + above))))


@numba.njit(cache=True, error_model="numpy")
def _search_on(
    search: tuple[Floats, Complexes, Floats, Complexes],
    bands: tuple[Floats, Floats],
    rule: PanelRule,
    teeth: Floats,
    span: float,
    spin: float,
    axes: int,
    edge: tuple[Complexes, Floats, Floats, Floats, Floats],
    fewest: int,
) -> int:
    """What `spectrum` does, from depth to depth, until anything is unusual. Returns its last `size`."""
    (samples, leading, state, beyond), (poles, flexibility, inverse_mass, jump, maps) = search, edge
    steps, rows, no_waves, no_samples = 0, bands[0].copy(), np.empty(0), np.empty((0, 0, 0))
    while state[NEXT] >= 0 and state[COUNT] < len(samples):
        widest, least = _widest_panel(*rule, state[NEXT]), max(steps, fewest)
        if 4 * span / widest > MOST_POINTS:
            break
        for row, column in np.ndindex(rows.shape):
            rows[row, column] = bands[0][row, column] + state[NEXT] * bands[1][row, column]
        hessenberg, values, is_known = _monodromy.arnoldi(
            rows, teeth, span, spin, widest, axes, poles, flexibility, inverse_mass, jump, maps,
            no_waves, least, min(2 * least, _MOST_VECTORS), np.int64(0), no_samples,
        )  # fmt: skip
        if not (is_known and len(values) and np.isfinite(hessenberg[-1, -1] + abs(values[0]))):
            break
        record(samples, leading, state, beyond, abs(values[0]), values, len(values), 0.0)
        steps = len(values) - 1
    return steps


class Floquet:
    """The multipliers of one cutter, whose period is that of its pitch. Runout is left out.

    `gain` multiplies the cutting coefficients.
    """

    def __init__(self, job: Job, resolution: float = 1.0, gain: float = 1.0) -> None:
        tool = job.tool
        self.span = 2 * np.pi * tool.pattern / tool.teeth
        self._teeth = np.array([tool.tooth_lags, tool.gaps, np.arange(tool.teeth) % tool.pattern])
        cylinder = job.contact or along_wall(Tool(tool.diameter, tool.teeth), job.cut)
        self._job, self._resolution, self._gain = job, resolution, gain
        self._chip = cylinder.thickest_chip / 2
        self._above = job.cut.cross_section(tool).highest(job.cut.machined_height, 0.0) / 4
        self._widest = min(0.34, float(tool.gaps.min()) / 2)
        self._teeth_in_cut = tool.teeth * cylinder.widest / (2 * np.pi)
        self._linearise(job)

    def _linearise(self, job: Job, like: Linearisation | None = None) -> None:
        law = job.coefficients
        self._linearisation = Linearisation(job, self._gain, like)
        self.steady = self._linearisation.steady
        gain = self._gain * max(1.0, (self._chip / law.reference_chip) ** -law.exponent)
        self._stiffness = gain * math.hypot(law.kt, law.kr)
        self._mean_stiffness = self._stiffness * self._teeth_in_cut
        self._rubbing = law.process_damping * max(self._teeth_in_cut, 1) / (job.tool.diameter / 2)

    def with_coefficients(self, law: Coefficients) -> "Floquet":
        """Quicker than a new one, since the geometry is kept."""
        other = copy(self)
        other._linearise(replace(self._job, coefficients=law), self._linearisation)
        return other

    def safe_depth(self, dynamics: ScaledDynamics) -> float:
        """A depth at which the loop's gain is too low for chatter, for a search to start from."""
        return 1 / max(2 * self._mean_stiffness * dynamics.compliance, 1e-30)

    def _panel_rule(self, dynamics: ScaledDynamics, speed: float) -> PanelRule:
        spin = 2 * math.pi * speed / self._resolution
        return (
            min(self._widest / self._resolution, spin * dynamics.longest_panel),
            self._stiffness * dynamics.inverse_mass / spin**2,
            self._above,
        )

    def _widest_panel(self, dynamics: ScaledDynamics, speed: float, depth: float) -> float:
        widest = _widest_panel(*self._panel_rule(dynamics, speed), depth)
        if 4 * self.span / widest > MOST_POINTS:
            raise CaseError(
                f"lobes.speeds: {60 * speed:.4g} rpm needs more than {MOST_POINTS:,} instants in a "
                'period. Start from a higher speed, or set lobes.method = "zero-order".'
            )
        if self._rubbing:  # it may stop a light mode within a panel
            rate = self._rubbing * (depth + self._above) * dynamics.inverse_mass
            resolved = _RUBBED * (2 * math.pi * speed) ** 2 / (self._resolution * rate + 1e-300)
            widest = min(widest, max(resolved, widest / _MOST_FINER, 4 * self.span / MOST_POINTS))
        return widest

    def _decay(self, dynamics: ScaledDynamics, speed: float) -> float:
        return dynamics.fastest_decay * self.span / (2 * math.pi * speed)

    def is_low(self, dynamics: ScaledDynamics, speed: float) -> bool:
        """Whether a mode that matters rings out within a period."""
        return self._decay(dynamics, speed) > _RUNG_OUT

    def _krylov(
        self,
        dynamics: ScaledDynamics,
        speed: float,
        depth: float,
        widest: float,
        steps: int,
        count: int = 0,
        sampled: bool = False,
    ) -> tuple[Multipliers, Floats, Floats]:
        """Grow the space until its Ritz values have converged, or the transient growth is too large."""
        edge, decay = dynamics.edge, self._decay(dynamics, speed)
        is_low = decay > _RUNG_OUT
        bands = self._linearisation.bands(edge, speed, depth)
        if is_low:  # a wave needs about as many passes to cross the cut
            steps = max(steps, min(10 + int(decay), 40))
        by_growth = is_low and not count
        while True:
            # Where disturbances grow much, a small residual proves less: so look only in long strides.
            samples, most = _NO_SAMPLES, steps if is_low else min(2 * steps, _MOST_VECTORS)
            if sampled:
                points = 4 * (int(self.span / widest) + 4 * self._teeth.shape[1] + 3)
                samples = np.zeros((most + 1, points, len(edge.outputs)))
            hessenberg, values, is_known = _monodromy.arnoldi(
                bands,
                self._teeth,
                self.span,
                2 * math.pi * speed,
                widest,
                edge.axes,
                edge.poles,
                edge.flexibility,
                edge.inverse_mass,
                edge.jump,
                dynamics.maps,
                dynamics.chatter_waves if is_low else _NO_WAVES,
                0 if by_growth else steps,
                most,
                count,
                samples,
            )
            steps = len(hessenberg) - 1
            if not steps or not math.isfinite(hessenberg.item(-1, -1) + hessenberg.item(-2, -1)):
                # All dies away, or grows beyond measure, within one period.
                values = np.array([math.inf if steps else 0], complex)
                return Multipliers(values), hessenberg, samples
            if by_growth:
                found, is_enough = _read_low_speed(hessenberg, decay > _CROWDED)
                is_known |= is_enough
            else:
                found = Multipliers(values, 0.0, steps - 1)
            if is_known:
                found = _with_least_size(found, hessenberg) if by_growth else found
                return found, hessenberg, samples
            if steps >= _MOST_VECTORS:
                raise ComputationError(
                    f"the multipliers at {60 * speed:.5g} rpm and {1e3 * depth:.4g} mm do not converge, "
                    'as too many lie close together. Use a higher speed, or lobes.method = "zero-order".'
                )
            steps = min(_MOST_VECTORS, steps + max(2, steps // 2))

    def multipliers(
        self, dynamics: ScaledDynamics, speed: float, depth: float, count: int
    ) -> Complexes:
        """The `count` largest, to about eight digits."""
        widest = self._widest_panel(dynamics, speed, depth)
        return np.array(
            self._krylov(dynamics, speed, depth, widest, 2 * count + 10, count)[0].values[:count]
        )

    def spectrum(
        self, dynamics: ScaledDynamics, speed: float, depth: float, hint: Hint = NO_HINT
    ) -> Multipliers:
        widest = self._widest_panel(dynamics, speed, depth)
        steps = max(hint.steps, dynamics.fewest_steps)
        if hint.may_glance and self.span > _MANY_PANELS * widest and not self._rubbing:
            wider = min(_GLANCE * widest, self._widest / self._resolution)
            with suppress(ComputationError):
                found = self._krylov(dynamics, speed, depth, wider, steps)[0]
                if found.is_far_from_limit:
                    return found
        return self._krylov(dynamics, speed, depth, widest, steps)[0]

    def search_on(self, search: Search, dynamics: ScaledDynamics, speed: float) -> int:
        """With dynamics that hold at any depth, a plain cut's search need not return to Python, which
        would take as long as the multipliers. It goes as far as it can, and returns their `size`."""
        edge = dynamics.edge
        bands = self._linearisation.proportional(edge.slices)
        if bands is None or self._rubbing or self.is_low(dynamics, speed):
            return 0
        return _search_on(
            (*search,),
            bands,
            self._panel_rule(dynamics, speed),
            self._teeth,
            self.span,
            2 * math.pi * speed,
            edge.axes,
            (edge.poles, edge.flexibility, edge.inverse_mass, edge.jump, dynamics.maps),
            dynamics.fewest_steps,
        )

    def chatter_frequency(
        self, dynamics: ScaledDynamics, speed: float, depth: float, steps: int = 0
    ) -> float:
        """Of all the frequencies in the dominant solution, the one that moves the edge most."""
        widest = self._widest_panel(dynamics, speed, depth)
        found, hessenberg, samples = self._krylov(
            dynamics, speed, depth, widest, max(steps + 1, 6), sampled=True
        )
        edge, spacing = dynamics.edge, 2 * math.pi * speed * 2 * math.pi / self.span
        samples = samples[: len(hessenberg), : samples[0, :, 0].argmax() + 1].copy()
        return _ritz.loudest_harmonic(
            hessenberg, found.values[0], samples, spacing, edge.poles, edge.outputs, edge.inputs
        ) / (2 * math.pi)
