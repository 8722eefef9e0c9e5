"""The coefficients of the mechanistic force law."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Coefficients:
    """dF = (K h + K_e) dz along the tangent, radius and axis; dF_r gains C ṙ/V dz."""

    kt: float
    kr: float
    ka: float = 0.0
    kte: float = 0.0
    kre: float = 0.0
    kae: float = 0.0
    process_damping: float = 0.0
