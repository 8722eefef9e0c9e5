"""How fast the data of a problem vary in time, which no stability limit knows."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from rollcut.dg.space._boundary import outer_vertices
from rollcut.dg.space._domain import Domain
from rollcut.dg.space._formulas import Formulas, flatten
from rollcut.dg.time._stable_step import Stepping
from rollcut.support._errors import warn
from rollcut.support._formula import Expression
from rollcut.support._types import Floats

_PLACES = 24
_ANY_STATE = {"q": 0.6, "r": 0.5}


def _swing(formula: Expression, points: Floats, end: float) -> float:
    """The shortest time in which it travels 1.5 times its range: a pulse, or 2/3 of a period."""
    points = points[np.unique(np.linspace(0, len(points) - 1, _PLACES).astype(int))]
    place = dict(zip("xyz", points.T[:, :, None], strict=False))
    state = {name: _ANY_STATE.get(name, 0.7) for name in formula.names - {*"xyzt"}}
    for count in (2**12, 2**15, 2**18):
        # Uneven, so that no period can fall in step with them.
        times = end * (np.arange(count) + np.random.default_rng(0).random(count)) / count
        values = np.atleast_2d(formula(t=times, **place, **state))
        values = values[np.isfinite(values).all(axis=1)]
        spread, shortest = np.ptp(values, axis=1).max(initial=0), math.inf
        if spread <= 1e-9 * np.abs(values).max(initial=0):
            break
        for travelled in np.cumsum(np.abs(np.diff(values, prepend=values[:, :1])), axis=1):
            later = np.searchsorted(travelled, travelled + 1.5 * spread)
            shortest = np.min(times[later[later < count]] - times[later < count], initial=shortest)
        if shortest > 16 * end / count:
            break
    return float(shortest)


def following_form(stepping: Stepping, form: ufl.Form, time: fem.Constant) -> Stepping:
    """A user's UFL cannot be sampled beforehand. If it holds the time, the data count as unsteady."""
    is_unsteady = stepping.swing is None and time in form.constants()
    return replace(stepping, swing=math.inf) if is_unsteady else stepping


def following(
    stepping: Stepping, domain: Domain, inflow: Formulas | None, inner: Sequence[Formulas | None]
) -> Stepping:
    """With the `swing` of the inflow data and of the formulas that act within. Collective."""
    grid, own = domain.grid, outer_vertices(domain).ravel()
    rim = grid.points[np.unique(np.concatenate(domain.comm.allgather(own)))]
    swings = [
        _swing(formula, points, stepping.end)
        for formulas, points in [(inflow, rim), *((group, grid.points) for group in inner)]
        for formula in flatten(formulas or ())
        if "t" in formula.names and len(points)
    ]
    if swings and stepping.step is not None and stepping.step > min(swings) / 2:
        warn(
            f"the step {stepping.step:.3g} is too long for the data, which go up and down within "
            f"{min(swings):.3g}. Lower scheme.step."
        )
    return replace(stepping, swing=min(swings, default=None))
