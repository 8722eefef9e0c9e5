"""Steady rolling by single bristles, without any of rollcut."""

import numpy as np

A, B, LOAD = 0.075, 0.05, 4000.0


def bristles(patch, shape, friction, inputs, stiffness, spin_stiffness=None, size=(A, B, LOAD)):
    """F_x, F_y and M_z when steady: one bristle of each strip is followed through the patch."""
    (a, b, load), steps = size, 2000
    strips = 1 if patch == "line" else 100
    y = (2 * np.arange(strips) + 1) / strips - 1
    reach = np.sqrt(1 - y**2) if patch == "ellipse" else np.ones(strips)
    xs = np.outer(1 - (2 * np.arange(steps) + 1) / steps, reach) * np.sign(inputs.speed)
    pitch = 2 * a * reach / steps
    area = pitch * (1 if patch == "line" else 2 * b / strips)
    pressures = shape(xs, y) * load / np.sum(shape(xs, y) * area)
    traction, total = np.zeros((2, strips)), np.zeros(3)
    slip, spin = np.array(inputs.slip)[:, None], inputs.spin * np.sign(inputs.speed)
    for n, (x, pressure) in enumerate(zip(xs, pressures, strict=True)):
        spun = spin * np.array([-b * y, a * x])
        growth = stiffness * slip + (stiffness if spin_stiffness is None else spin_stiffness) * spun
        traction += growth * pitch * (1 if n else 0.5)
        bound = friction(abs(inputs.speed) * np.hypot(*(slip + spun)), pressure) * pressure
        traction *= np.minimum(1, bound / (np.hypot(*traction) + 1e-300))
        total += np.array([*traction, a * x * traction[1] - b * y * traction[0]]) @ area
    return total


def assert_agree(found, expected, length=A):
    """The force within 1 %, and the moment within 1 % of the force times the half-length."""
    force = np.hypot(*expected[:2])
    assert np.hypot(*(found - expected)[:2]) < 0.01 * force
    assert abs(found[2] - expected[2]) < 0.01 * force * length
