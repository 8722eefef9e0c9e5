"""The lowest depth at which a cut is unstable."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from rollcut.milling.stability._depth_search import (
    CROSSING,
    NEXT,
    Search,
    new_search,
    record,
    with_room,
)
from rollcut.milling.stability._floquet import Floquet, Hint, Multipliers
from rollcut.milling.stability._station import Station


@dataclass(frozen=True)
class Limit:
    """`flip` stands for any real multiplier. With `by_growth`, the transient growth sets the depth."""

    depth: float
    kind: Literal["hopf", "flip"]
    frequency: float
    by_growth: bool = False


def lowest_unstable_depth(
    spectrum: Callable[[float], Multipliers], search: Search
) -> tuple[float, Multipliers] | None:
    """The depth and the largest multiplier just beyond it, or `None` if all that is searched is stable."""
    while (depth := search.state.item(NEXT)) >= 0:
        found, search = spectrum(depth), with_room(search)
        record(*search, found.radius, found.values, found.followed, found.growth)
    if math.isnan(crossing := search.state.item(CROSSING)):
        return None
    return crossing, Multipliers(search.beyond[:1], search.beyond.item(1).real)


def stability_limit(
    floquet: Floquet,
    station: Station,
    speed: float,
    deepest: float,
    detuning: tuple[float, float] = (1.0, 1.0),
    with_frequency: bool = True,
) -> Limit | None:
    shallowest = station.dynamics(0.0, detuning)
    search = new_search(floquet.safe_depth(shallowest), deepest)
    steps = floquet.search_on(search, shallowest, speed) if station.is_uniform else 0
    hint = Hint(steps, may_glance=True)

    def spectrum(depth: float) -> Multipliers:
        nonlocal hint
        found = floquet.spectrum(station.dynamics(depth, detuning), speed, depth, hint)
        hint = found.hint
        return found

    found = lowest_unstable_depth(spectrum, search)
    if found is None:
        return None
    depth, beyond = found
    frequency = float("nan")
    if with_frequency and depth:
        frequency = floquet.chatter_frequency(
            station.dynamics(depth, detuning), speed, depth, hint.steps
        )
    is_flip = not (beyond.amplifies or beyond.values[0].imag)
    return Limit(depth, "flip" if is_flip else "hopf", frequency, beyond.amplifies)
