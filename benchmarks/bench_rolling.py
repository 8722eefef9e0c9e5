"""A tyre and a wheel against the clock, stepped at 1 kHz with inputs that change at every step."""

import math
from collections.abc import Sequence

from common import EXAMPLES, best_times, show
import numpy as np

import rollcut

STEP = 1e-3


def real_time(tyre: rollcut.Tyre, history: Sequence[rollcut.RollingInputs], repeats: int) -> float:
    """The time rolled over the time that it takes to compute."""

    def roll() -> None:
        for inputs in history:
            tyre.step(STEP, inputs)

    return len(history) * STEP / best_times(roll, repeats=repeats)[0]


def weaving(varies_patch: bool) -> list[rollcut.RollingInputs]:
    return [
        rollcut.RollingInputs(
            30 + (wave := math.sin(n / 30)),
            (0.03 * wave, 0.08 * math.cos(n / 50)),
            0.1 * wave,
            load=4000 + 500 * wave,
            half_length=0.075 + 0.005 * wave if varies_patch else None,
        )
        for n in range(320)
    ]


def hunting() -> list[rollcut.RollingInputs]:
    """Creepage from 1e-5 to 0.03, and spin from 0.01 to 5 1/m. The patch follows the load, as Hertz's."""
    history = []
    for n in range(200):
        creepage, spin = 10 ** (-5 + 3.5 * n / 199), 10 ** (-0.65 + 1.35 * math.sin(n / 7))
        load = 1 + 0.2 * math.sin(n / 3)
        history.append(
            rollcut.RollingInputs(
                30 + math.sin(n / 30),
                (creepage * math.cos(n / 5), creepage * math.sin(n / 5)),
                spin,
                load=82e3 * load,
                half_length=0.008 * load ** (1 / 3),
                half_width=0.004 * load ** (1 / 3),
            )
        )
    return history


def largest_error(wheel: rollcut.Tyre, fine: rollcut.Tyre) -> float:
    """At every tenth step. `fine` takes it in parts, so that it transports its tread by DG."""
    history, errors = hunting(), []
    sizes = ("load", "half_length", "half_width")
    for before, inputs in zip(history[8::10], history[9::10], strict=True):
        for own in (wheel, fine):
            own.step(STEP, before)
        found = wheel.step(STEP, inputs)
        for share in (0.25, 0.5, 0.75, 1.0):
            part = {
                key: (1 - share) * getattr(before, key) + share * getattr(inputs, key)
                for key in sizes
            }
            expected = fine.step(STEP / 4, inputs._replace(**part))
        errors.append(np.hypot(*(found - expected)[:2]) / np.hypot(*expected[:2]))
    return max(errors)


def make(name: str, **changes: object) -> rollcut.Tyre:
    return rollcut.Tyre(rollcut.load_case(EXAMPLES / "dg" / f"{name}.toml", changes))


def main() -> None:
    print("Rolling at 30 m/s and 1 kHz: real time / computing time")
    tyre, wheel = make("tyre", scheme={"cells": 20}), make("wheel-rail")
    show("tyre, 20 P2 cells", real_time(tyre, weaving(False), 100), least=50)
    show("the same with a patch that varies too", real_time(tyre, weaving(True), 100), least=10)
    show("tyre, the default 40 cells", real_time(make("tyre"), weaving(False), 100))
    show("wheel and rail, the default patch", real_time(wheel, hunting(), 10), least=1)
    error = largest_error(wheel, make("wheel-rail", scheme={"cells": 48}))
    show("its largest error in the force, against 48 cells by DG (%)", 100 * error, most=1)
    slow = [inputs._replace(speed=10.0) for inputs in hunting()[::10]]
    show("the same at 10 m/s, where a step does not replace the tread", real_time(wheel, slow, 1))


if __name__ == "__main__":
    main()
