"""What is known of the built-in forms' stability must be measured for a user's own."""

import math
from collections.abc import Callable

import numpy as np

from rollcut.dg.space._ale import Ale
from rollcut.dg.time._integrator import Breakdown
from rollcut.dg.time._spectrum import GrowthWatch, Linearisation, decaying
from rollcut.dg.time._stable_step import SAFETY, Stepping, longest_step
from rollcut.dg.time._tableau import Operator
from rollcut.support._errors import warn
from rollcut.support._types import Complexes, Floats


class Guard:
    """`state` is the scheme's own array, which `operator` takes. Collective."""

    def __init__(
        self, ale: Ale, operator: Operator, state: Floats, stepping: Stepping, is_limited: bool
    ) -> None:
        self._ale, self._operator, self._state, self._stepping = ale, operator, state, stepping
        self._watch = GrowthWatch(stepping.tableau, self._spectrum, is_limited, warn)
        self._time = 0.0

    def _linearisation(self) -> Linearisation:
        size, trial = self._ale.coefficients.size, self._state.copy()

        def rate(values: Floats) -> Floats:
            trial[:size] = values
            self._operator.rate(self._time, trial, out := np.empty_like(trial))
            return out[:size]

        return Linearisation(rate, trial[:size], *self._ale.numbering(), self._ale.domain.comm)

    def _measure[T](self, what: Callable[[Linearisation], T]) -> T:
        with np.errstate(all="ignore"):
            found = what(self._linearisation())
        self._operator.rate(self._time, self._state, np.empty_like(self._state))  # loads it again
        self._ale.place(self._time)
        return found

    def _spectrum(self) -> Complexes:
        return self._measure(Linearisation.spectrum)

    def pace(self) -> float:
        return float(np.nan_to_num(self._measure(Linearisation.pace)))

    def stable_step(self, expected: float) -> float:
        """The `expected` limit, unless a step chosen by it would be unstable at the start."""
        spectrum, found = self._spectrum(), math.inf
        if np.isfinite(spectrum).all():
            found = longest_step(self._stepping.tableau, decaying(spectrum), self._stepping.end)
        return found if found < SAFETY * expected else expected

    def check(self, time: float, coefficients: Floats) -> None:
        """Call it before each step."""
        step, self._time = time - self._time, time
        largest = self._ale.domain.largest(np.abs(coefficients))
        if math.isfinite(largest) and (cause := self._watch.complaint(largest, step)):
            raise Breakdown(cause)
