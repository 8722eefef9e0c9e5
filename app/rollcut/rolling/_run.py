"""Driving a contact through a history of inputs, and its steady force against slip."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rollcut.rolling._contact import RollingInputs
from rollcut.rolling._field import Traction
from rollcut.rolling._tread import Tread
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Flags, Floats, Progress

MOST_STEPS = 10**7
_ROWS = 400
_PATIENCE = 30.0  # seconds at standstill, in a run that ends at a distance


@dataclass(frozen=True)
class Journey:
    """`inputs` is a function of the time and of the distance rolled, either way.

    It ends at the `distance` or after the `duration`.
    """

    inputs: Callable[[float, float], RollingInputs]
    distance: float | None
    duration: float | None
    longest_step: float


class RollingOutcome(NamedTuple):
    """The history; the patch's nodes at the end; and the rows of `steady_curves`."""

    time: Floats
    distance: Floats
    force: Floats
    moment: Floats
    stick_share: Floats
    points: Floats
    traction: Floats
    sticks: Flags
    friction_bound: Floats | None
    field: Traction
    steady: Floats


def travel(
    tread: Tread, journey: Journey, progress: Progress, rows: list[list[float]]
) -> Iterator[float]:
    """Yields the time at the start, and after each step.

    Each time, `rows` gains the time, the distance, the force, the moment and the share that sticks.
    Each step takes the motion at its middle, and the load and the patch at its end.
    """
    end_time, end_distance = journey.duration or np.inf, journey.distance or np.inf
    longest = min(journey.longest_step, end_time / _ROWS)
    if journey.duration and journey.duration / longest > MOST_STEPS:
        raise CaseError(
            f"motion.duration: needs more than {MOST_STEPS:.0e} steps. Raise scheme.step."
        )
    now = journey.inputs(0.0, 0.0)
    if journey.distance and journey.distance / tread.contact.half_length * 8 > MOST_STEPS:
        raise CaseError(f"motion.distance: needs more than {MOST_STEPS:.0e} steps. Check its unit.")
    time, distance, moved_at = 0.0, 0.0, 0.0
    rows.append([0.0, 0.0, 0.0, 0.0, 0.0, tread.stick_share])
    yield time
    while time < end_time * (1 - 1e-12) and distance < end_distance * (1 - 1e-9):
        progress("Rolling", max(time / end_time, distance / end_distance))
        reach = min((now.half_length or 1.0) / 8, end_distance / _ROWS, end_distance - distance)
        step = min(longest, end_time - time, reach / (abs(now.speed) + 1e-300))
        middle = journey.inputs(time + step / 2, distance + abs(now.speed) * step / 2)
        step = min(step, reach / (abs(middle.speed) + 1e-300))
        time, distance = time + step, distance + abs(middle.speed) * step
        now = journey.inputs(time, distance)
        forces = tread.step(
            step,
            middle._replace(load=now.load, half_length=now.half_length, half_width=now.half_width),
        )
        rows.append([time, distance, *forces, tread.stick_share])
        yield time
        moved_at = time if abs(middle.speed) > 1e-3 else moved_at
        if journey.distance and (time - moved_at > _PATIENCE or len(rows) > MOST_STEPS):
            raise CaseError(
                "motion.distance: is not reached, as the wheel all but stands from "
                f"{moved_at:.4g} s on. Give duration instead."
            )


def steady_curves(rigid: Tread, last: RollingInputs) -> Floats:
    """Rows of slip, the force from that slip in x, and the force and moment from it in y.

    The carcass does not change a steady state, so `rigid` has none, and settles in one crossing.
    """
    speed, length = last.speed or 1.0, last.half_length or rigid.contact.half_length
    base = RollingInputs(
        speed, load=last.load, half_length=last.half_length, half_width=last.half_width
    )

    def settle(slip: tuple[float, float]) -> Floats:
        rigid.reset()
        return rigid.step(2.6 * length / abs(speed), base._replace(slip=slip))

    rows = []
    try:
        settle((0.0, 0.0))
        grip = rigid.grip
        slope = min(settle((1e-9, 0.0))[0], settle((0.0, 1e-9))[1]) / 1e-9
        widest = 4 * grip / slope if grip and slope > 0 else 0.1
        for slip in widest * np.linspace(0, 1, 21) ** 1.5:
            rows.append([slip, settle((slip, 0.0))[0], *settle((0.0, slip))[1:]])
    except CaseError as error:  # one's own friction need not hold beyond the run's own sliding
        warn(f"The steady curves are cut short. {error}")
    return np.array(rows).reshape(-1, 4)
