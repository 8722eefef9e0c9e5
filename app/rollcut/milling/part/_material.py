"""What a part or a tool is made of, in SI units."""

from dataclasses import dataclass

from rollcut.support._types import Floats


@dataclass(frozen=True)
class Material:
    youngs_modulus: float
    poisson_ratio: float
    density: float

    @property
    def shear_modulus(self) -> float:
        return self.youngs_modulus / (2 * (1 + self.poisson_ratio))

    @property
    def lame_lambda(self) -> float:
        return 2 * self.shear_modulus * self.poisson_ratio / (1 - 2 * self.poisson_ratio)


@dataclass(frozen=True)
class Damping:
    """The sum of a modal ratio, Rayleigh's αM + βK, and the viscosity δ."""

    ratio: float = 0.0
    alpha: float = 0.0
    beta: float = 0.0
    viscosity: float = 0.0

    def modal(self, omega: Floats) -> Floats:
        """2ζω of each mode, viscosity aside."""
        return 2 * self.ratio * omega + self.alpha + self.beta * omega**2
