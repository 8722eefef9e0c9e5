"""The coefficients of the mechanistic force law."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Coefficients:
    """dF = K (h/h₀)^−m h db + K_e dS along the tangent, normal and profile; dF_r gains C ḣ/V dS.

    m is the `exponent` of the size effect, and h₀ the `reference_chip`.
    """

    kt: float
    kr: float
    ka: float = 0.0
    kte: float = 0.0
    kre: float = 0.0
    kae: float = 0.0
    process_damping: float = 0.0
    exponent: float = 0.0
    reference_chip: float = 1e-4
