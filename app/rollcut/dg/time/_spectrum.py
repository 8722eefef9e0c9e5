"""The eigenvalues that limit the step of any operator, and a watch for runs that blow up."""

import math
from collections.abc import Callable

from mpi4py import MPI
import numpy as np
from scipy.linalg import matrix_balance

from rollcut.dg.time._stable_step import growth
from rollcut.dg.time._tableau import Tableau
from rollcut.support._types import Complexes, Floats, Integers

_VECTORS = 60
_NUDGE = 1e-7


def _noise(numbers: Integers) -> Floats:
    """Between −1 and 1, from each unknown's number alone, so that it is the same on any ranks."""
    mixed = numbers.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = mixed * np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return mixed / 2.0**63 - 1


class Linearisation:
    """The derivative of `rate` at `state`, by differences. Collective.

    `numbers` and `components` tell each unknown's place in the mesh, and in the solution's vector.
    """

    def __init__(
        self,
        rate: Callable[[Floats], Floats],
        state: Floats,
        numbers: Integers,
        components: Integers,
        comm: MPI.Comm,
    ) -> None:
        self._rate, self._state, self._comm = rate, state.copy(), comm
        self._base, self._noise = rate(self._state), _noise(numbers)
        count = 1 + comm.allreduce(int(components.max(initial=0)), MPI.MAX)
        self._parts = [components == own for own in range(count)]
        self._scales = np.ones(len(state))
        if count > 1:  # in SI units, the components may differ by powers of ten
            columns = [self._times(self._noise * part, part) for part in self._parts]
            sizes = np.array([[self._norm(own[part]) for own in columns] for part in self._parts])
            if np.isfinite(sizes).all():
                self._scales = matrix_balance(sizes, permute=False, separate=True)[1][0][components]

    def _norm(self, values: Floats) -> float:
        return math.sqrt(self._comm.allreduce(float(values @ values)))

    def _times(self, direction: Floats, among: Floats | float = 1.0) -> Floats:
        """Both in units of `_scales`."""
        length, noise = self._norm(direction), 1e-11 * self._norm(self._base / self._scales)
        nudge = _NUDGE * (self._norm(among * self._state / self._scales) or 1.0)
        while True:
            moved = self._state + nudge / (length or 1.0) * self._scales * direction
            change = (self._rate(moved) - self._base) / self._scales
            # Beside a large source, the change from a tiny state is lost in rounding.
            if not self._norm(change) < noise or nudge > 1:
                return change * (length / nudge)
            nudge *= 1e3

    def pace(self) -> float:
        """How fast the state changes by itself, over its size."""
        own = self._state / self._scales
        return self._norm(self._times(own)) / (self._norm(own) or 1.0)

    def sharpness(self) -> float:
        """The largest response to noise. It rises with the spectrum, and takes one evaluation."""
        own = np.abs(self._times(self._noise)).max(initial=0)
        return float(np.max(self._comm.allgather(own)))

    def spectrum(self) -> Complexes:
        """The outline of the eigenvalues, by Arnoldi's method. NaN where there is no derivative.

        Upwinding from an inflow has small eigenvalues, and yet magnifies a wave on its way through
        the mesh as if they were large. The early Ritz values know this, so they count too.
        """
        basis, small = np.zeros((_VECTORS + 1, len(self._state))), np.zeros((_VECTORS + 1,) * 2)
        basis[0], found = self._noise / self._norm(self._noise), []
        for count in range(1, _VECTORS + 1):
            new = self._times(basis[count - 1])
            if not math.isfinite(length := self._norm(new)):
                return np.array([complex(math.nan)])
            for _ in range(2):
                shares = self._comm.allreduce(basis[:count] @ new)
                new -= shares @ basis[:count]
                small[:count, count - 1] += shares
            small[count, count - 1] = left = self._norm(new)
            is_complete = left <= 1e-6 * length
            if is_complete or count >= 8:
                found.append(np.linalg.eigvals(small[:count, :count]))
            if is_complete:
                break
            basis[count] = new / left
        return np.concatenate(found).astype(complex)


def decaying(spectrum: Complexes) -> Complexes:
    """With growth turned into decay, since it is the equation's, and no fault of the step."""
    return -np.abs(spectrum.real) + 1j * spectrum.imag


class GrowthWatch:
    """Each time that the solution has grown tenfold, asks whether it is feeding on itself.

    A limiter can hold what the spectrum calls unstable, so with one the watch only warns.
    """

    def __init__(
        self,
        tableau: Tableau,
        spectrum: Callable[[], Complexes],
        is_limited: bool,
        warn: Callable[[str], None],
    ) -> None:
        self._tableau, self._spectrum, self._is_limited = tableau, spectrum, is_limited
        self._warn, self._least, self._steps, self._gain = warn, 0.0, 0, 1.0

    def complaint(self, largest: float, step: float) -> str | None:
        """Call it after each step, with the largest value on any rank. Collective."""
        self._steps += 1
        if largest <= self._least or not self._least:
            self._least, self._steps = largest, 0
        if not largest > 10 * self._least:
            return None
        spectrum, factor = self._spectrum(), largest / self._least
        enough = math.log(factor) / self._steps / 2
        if not self._is_limited and growth(self._tableau, decaying(spectrum), step) > enough:
            return f"the solution blows up, since the step {step:.3g} is unstable. Shorten it."
        if growth(self._tableau, spectrum, step) > enough:
            if self._gain < 1e3 <= self._gain * factor:
                self._warn(
                    "the solution has grown over a thousandfold, and not through its data. Unless "
                    "the equation means that, it blows up: check the form's signs, its penalty and "
                    "the step."
                )
            self._gain *= factor
        self._least, self._steps = largest, 0
        return None
