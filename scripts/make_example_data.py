"""Write the synthetic tap tests and mean forces that the example "cad" reads."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "app" / "rollcut" / "examples"
MODES = {  # frequency in Hz, damping ratio, stiffness in N/m
    "tap-feed.csv": [(1850, 0.04, 14e6), (3600, 0.03, 90e6)],
    "tap-cross.csv": [(1900, 0.04, 14e6), (3750, 0.03, 90e6)],
}


def main() -> None:
    rng = np.random.default_rng(1)
    hertz = np.arange(0.0, 5000, 5)
    for name, modes in MODES.items():
        receptance = sum(1 / (k * (1 - (hertz / f) ** 2 + 2j * z * hertz / f)) for f, z, k in modes)
        values = -((2 * np.pi * hertz) ** 2) * receptance + rng.normal(0, 0.1, (len(hertz), 2)) @ [
            1,
            1j,
        ]
        header = "Synthetic tap test\nFrequency [Hz],Real [m/s^2/N],Imaginary [m/s^2/N]"
        np.savetxt(
            FOLDER / name,
            np.c_[hertz, values.real, values.imag],
            "%.5g",
            ",",
            header=header,
            comments="",
        )

    feeds = np.array([0.03, 0.06, 0.09, 0.12, 0.15])
    per_feed, fixed = np.array([-168 / 4, 796 / 4, 222 / np.pi]), np.array([-8, 12, 0]) / np.pi
    forces = 3 * 2 * (np.outer(feeds, per_feed) + fixed) + rng.normal(0, 0.2, (5, 3))
    header = "Synthetic slots: 3 teeth; 2 mm deep\nfeed per tooth [mm],Fx [N],Fy [N],Fz [N]"
    np.savetxt(FOLDER / "forces.csv", np.c_[feeds, forces], "%.4g", ",", header=header, comments="")


if __name__ == "__main__":
    main()
