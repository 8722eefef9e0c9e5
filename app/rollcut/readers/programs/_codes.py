"""The G and M codes that move nothing, and why others are refused."""

from rollcut.readers.programs._expressions import BlockError
from rollcut.support._errors import warn

# Look-ahead, smoothing, exact stop, the tool's length, and functions being switched off.
IDLE_G = frozenset(
    {5, 5.1, 8, 9, 15, 28.1, 30.1, 43, 49, 50, 50.1, 61, 61.1, 62, 63, 64, 67, 69, 97, 103, 187}
)
IDLE_SINUMERIK_G = frozenset({60, 450, 451, 601, 602, 603, 641, 642, 643, 644, 645})
# Stops, coolant, air, clamps, conveyors, overrides, outputs, and rigid tapping.
_IDLE_M = frozenset(
    {
        0,
        1,
        *range(7, 12),
        29,
        31,
        33,
        34,
        35,
        *range(48, 54),
        *range(62, 66),
        73,
        74,
        83,
        84,
        88,
        89,
    }
)
_REFUSED_G = {
    (12, 13, 150): "a pocket cycle",
    (16,): "polar coordinates",
    (31, 36, 37, 38.2, 38.3, 38.4, 38.5): "probing",
    (33, 33.1): "a move in step with the spindle",
    (43.1, 43.2, 44, 45, 46, 48): "a change of the tool's offset",
    (43.4, 43.5, 68.2, 53.1, 234, 254): "five-axis machining",
    (47,): "engraving",
    (51,): "scaling",
    (51.1, 101): "a mirror image",
    (66, 66.1): "a modal macro",
    (68,): "a rotation of the coordinates",
    (70, 71, 72): "a pattern of holes",
    (87, 88, 77): "a boring cycle with a shift or a move by hand",
    (96,): "a lathe's constant surface speed",
    (5, 5.1, 5.2, 6.2): "a spline",
}
_REFUSED_M = {
    (21, 22): "a mirror image",
    (60,): "a change of pallet",
    (198,): "a call of another file",
}


def refuse_g(code: float) -> BlockError:
    what = next(
        (f"({own})" for codes, own in _REFUSED_G.items() if code in codes), "is unknown, and"
    )
    return BlockError(
        f"G{code:g} {what} could move the tool in a way that rollcut does not follow. Post plain "
        f"moves instead."
    )


def pass_over_m(code: float, line: int, seen: set[float]) -> None:
    for codes, what in _REFUSED_M.items():
        if code in codes:
            raise BlockError(
                f"M{code:g} may be {what}, which rollcut does not follow. Remove it if it is not."
            )
    if code not in _IDLE_M and code not in seen:
        seen.add(code)
        warn(f"line {line}: M{code:g} is unknown, and taken not to move the tool.")
