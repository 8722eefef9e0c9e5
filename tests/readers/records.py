"""Synthetic records of a hammer test and of a dynamometer, from closed forms."""

import numpy as np


def hammer_record(modes, hits, rate=25600, noise=0.02, pause=0.3, pulse=2e-4, bounce=None, seed=0):
    """Time, force and acceleration, for rows of frequency, damping ratio and stiffness.

    Both channels pass the same low-pass filter, as in an analyser. Each has an offset, and white noise
    of this share of its peak. `bounce` is a second blow's delay in the first hit.
    """
    rng, count = np.random.default_rng(seed), round(rate * pause * (hits + 0.2))
    hertz = np.fft.rfftfreq(8 * count, 1 / rate)
    blows = [
        (pause * (0.1 + n) + rng.uniform(0, 0.01 * pause), rng.uniform(70, 130))
        for n in range(hits)
    ]
    blows += [(blows[0][0] + bounce, 0.5 * blows[0][1])] if bounce else []
    half_sine = np.sinc(hertz * pulse - 0.5) + np.sinc(hertz * pulse + 0.5)
    passed = np.cos(np.pi / 2 * np.clip((hertz / rate - 0.4) / 0.1, 0, 1)) ** 2
    force = passed * half_sine * sum(size * np.exp(-2j * np.pi * hertz * at) for at, size in blows)
    receptance = sum(1 / (k * (1 - (hertz / f) ** 2 + 2j * z * hertz / f)) for f, z, k in modes)
    signals = np.fft.irfft([force, -((2 * np.pi * hertz) ** 2) * receptance * force])[:, :count]
    signals *= 130 / signals[0].max()
    peaks = np.abs(signals).max(axis=1, keepdims=True)
    signals += peaks * (noise * rng.normal(size=signals.shape) + rng.uniform(-0.05, 0.05, (2, 1)))
    return np.arange(count) / rate, *signals


def dynamometer_record(
    feed, teeth=3, width=1.0, rpm=6000, air=(0.15, 0.15), drift=0.2, noise=0.02, rate=10000, seed=0
):
    """Time, and the forces on the tool in down milling 2 mm deep, with kt 800 and kr 200 N/mm².

    `feed` is in mm, and `width` a share of the diameter. The tool runs into a block and out of it, and
    has runout. `air` is the share of the time before and after. `drift` is a share of the force.
    """
    rng, radius, length = np.random.default_rng(seed), 5.0, 40.0
    cutting = (length + radius) / (feed * teeth * rpm / 60)
    time = np.arange(0, cutting / (1 - sum(air)), 1 / rate)
    centre = feed * teeth * rpm / 60 * (time - air[0] * time[-1]) - radius
    forces = np.zeros((3, len(time)))
    for tooth in range(teeth):
        for height in np.linspace(0, 0.3, 12):  # the helix
            angle = (2 * np.pi * (time * rpm / 60 * 1.0003 + tooth / teeth) - height) % (2 * np.pi)
            place = centre + radius * np.sin(angle)
            cuts = (
                (angle < np.pi) & (np.cos(angle) < 2 * width - 1) & (place > 0) & (place < length)
            )
            chip = (
                feed * np.sin(angle) * (1 + 0.1 * np.cos(2 * np.pi * tooth / teeth) * (teeth > 1))
            )
            t, r, a = 2 / 12 * cuts * (np.outer([800, 200, 150], chip) + np.c_[[15, 10, 2]])
            sin, cos = np.sin(angle), np.cos(angle)
            forces += [-t * cos - r * sin, t * sin - r * cos, a]
    level, peak = (
        np.linalg.norm(forces[:, len(time) // 2 :][:, : rate // 10].mean(axis=1)),
        np.abs(forces).max(),
    )
    forces += (
        level
        * drift
        * (rng.uniform(-1, 1, (3, 1)) * time / time[-1] + rng.uniform(-0.5, 0.5, (3, 1)))
    )
    return time, *(forces + noise * peak * rng.normal(size=forces.shape))


def saved(path, heading, *columns, form="%.7g"):
    np.savetxt(path, np.column_stack(columns), form, ",", header=heading, comments="")
    return path
