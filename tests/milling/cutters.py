"""Cutters in millimetres, and references for them that share nothing with the product."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.linalg import expm

from helpers import mm


@dataclass(frozen=True)
class Shape:
    corner: float = 0.0
    taper: float = 0.0
    point: float = 180.0
    diameter: float = 10.0

    @property
    def keys(self):
        angles = {"taper": f"{self.taper} deg", "point_angle": f"{self.point} deg"}
        return {"diameter": mm(self.diameter), "corner_radius": mm(self.corner), **angles}

    def outline(self, height, count=3000):
        """Radius and height along the profile, walked from the tip by its direction."""
        end, flank = np.radians([90 - self.point / 2, 90 - self.taper])
        leans = np.linspace(end, flank, count)
        run = self.diameter / 2 - self.corner + self.corner * np.sin(end)
        cone = np.outer(np.linspace(0, run, count), [1, np.tan(end)])
        arc = (
            cone[-1] + self.corner * np.c_[np.sin(leans) - np.sin(end), np.cos(end) - np.cos(leans)]
        )
        side = arc[-1] + np.outer(np.linspace(0, height, count), [1 / np.tan(flank), 1])
        points = np.vstack([cone[-1 if not end else 0 :], arc[1:], side[1:]])
        points = points[np.r_[True, np.diff(points[:, 1]) > 1e-13]]
        kept = points[points[:, 1] < height]
        return np.vstack([kept, [np.interp(height, points[:, 1], points[:, 0]), height]]).T


SHAPES = {
    "flat": Shape(),
    "bull-nose": Shape(corner=1.5),
    "ball": Shape(corner=5),
    "tapered": Shape(corner=1, taper=8),
    "pointed": Shape(point=110),
}


def elements(shape, depth, helix, count=3000):
    """Radius, height, lean, length of profile and length of edge of short pieces."""
    radii, heights = shape.outline(depth, count)
    flare, rise = np.diff(radii), np.diff(heights)
    radius, length = radii[1:] - flare / 2, np.hypot(flare, rise)
    winding = radius * rise * 2 * np.tan(np.radians(helix)) / shape.diameter * (shape != Shape())
    return (
        radius,
        heights[1:] - rise / 2,
        np.arctan2(rise, flare),
        length,
        np.hypot(length, winding),
    )


def frames(phi, lean):
    sin, cos, up, flat = np.broadcast_arrays(np.sin(phi), np.cos(phi), np.sin(lean), np.cos(lean))
    return (
        np.array([cos, -sin, 0 * sin]),
        np.array([sin * up, cos * up, -flat]),
        np.array([sin * flat, cos * flat, up]),
    )


def arcs(shape, radius, width, direction):
    half = (
        np.arccos(np.clip((shape.diameter / 2 - width) / radius, -1, 1))
        if direction != "slot"
        else np.pi + 0 * radius
    )
    return (0 * half, half) if direction == "up" else (np.pi - half, np.pi + 0 * half)


def mean_force(shape, law, depth, width, direction, feed, teeth, helix, exponent=0.0):
    """In N, for kt, kr, ka in N/mm² and kte, kre, kae in N/mm; and the torque in N mm."""
    radius, _, lean, length, edge = (own[:, None] for own in elements(shape, depth, helix))
    entry, leave = arcs(shape, radius, width, direction)
    phi = entry + (leave - entry) * (np.arange(200) + 0.5) / 200
    chip, weight = feed * np.sin(phi) * np.sin(lean), (leave - entry) / 200 * teeth / (2 * np.pi)
    area = 0.1 * (np.maximum(chip, 0) / 0.1) ** (1 - exponent) * length
    t, r, a = (weight * (law[n] * area + law[3 + n] * edge) for n in range(3))
    tangent, normal, upwards = frames(phi, lean)
    return np.sum(a * upwards - t * tangent - r * normal, axis=(1, 2)), np.sum(t * radius)


def semi_discretised(
    shape, modes, law, depth, width, direction, rpm, teeth, helix, exponent=0.0, feed=0.1, steps=160
):
    """The largest multiplier's modulus, to first order. `modes` has Hz, ratio and N/m in x, y, z."""
    radius, height, lean, length, _ = elements(shape, depth, helix, 300)
    entry, leave = arcs(shape, radius, width, direction)
    omega, ratio, stiffness = np.transpose(modes) * [[2 * np.pi], [1], [1]]
    step, pitch = 60 / rpm / teeth / steps, 2 * np.pi / teeth
    lag = 2 * height * np.tan(np.radians(helix)) / shape.diameter
    size = 6 + 3 * steps
    state, past = np.eye(size)[:6], list(np.eye(size)[6:].reshape(steps, 3, size))
    for n in range(steps):
        starts = (pitch * (n / steps + np.arange(teeth)[:, None]) - lag + 1) % (2 * np.pi) - 1
        low, high = np.clip(starts, entry, leave), np.clip(starts + pitch / steps, entry, leave)
        tangent, normal, upwards = frames((low + high) / 2, lean)
        weight = (high - low) * steps / pitch * length * 1e3
        if exponent:
            phi = (
                low
                + (high - low)
                * ((1 - np.cos(np.pi * (np.arange(40) + 0.5) / 40)) / 2)[:, None, None]
            )
            chip = np.maximum(feed * np.sin(phi) * np.sin(lean), 1e-15) / 0.1
            weight *= (1 - exponent) * np.average(
                chip**-exponent, 0, np.sin(np.pi * (np.arange(40) + 0.5) / 40)
            )
        gain = np.einsum(
            "xte,yte->xy", weight * (law[2] * upwards - law[0] * tangent - law[1] * normal), normal
        )
        gain *= (omega**2 / stiffness)[:, None]
        system = np.zeros((12, 12))
        system[:3, 3:6], system[6:9, 9:] = np.eye(3), np.eye(3) / step
        system[3:6, :9] = np.hstack([gain - np.diag(omega**2), -np.diag(2 * ratio * omega), -gain])
        past.append(state[:3])
        state = expm(system * step)[:6] @ np.vstack([state, past[0], past[1] - past[0]])
        del past[0]
    return np.abs(np.linalg.eigvals(np.vstack([state, *past]))).max()


@numba.njit(cache=True)
def true_paths(
    mode, law, depth, width, side, rpm, teeth, helix, feed, passes=300, steps=2000, layers=12
):
    """A 10 mm flat end mill on a wall with one mode across it, in SI.

    Each chip is the length of the tool's radius between the tooth and the nearer of the wall's face
    and the path of the tooth ahead.
    Gives the mean power, the mean error that is left, the largest deflection, and what does not repeat.
    """
    omega, ratio, stiffness, radius = 2 * np.pi * mode[0], mode[1], mode[2], 5e-3
    turn, spin = 2 * np.pi / teeth / steps, rpm * np.pi / 30
    step, y, v, power = turn / spin, np.zeros(passes * steps + 1), 0.0, 0.0
    deepest = np.full(layers, -np.inf)
    for n in range(2 * steps, passes * steps):
        force, is_last = 0.0, n >= (passes - 1) * steps
        for k in range(teeth * layers):
            phi = (
                turn * n
                + 2 * np.pi * (k % teeth) / teeth
                - np.tan(helix) / radius * depth * (k // teeth + 0.5) / layers
            )
            sin, cos = np.sin(phi), np.cos(phi)
            within = side * (radius * cos + y[n]) - (radius - width)
            if is_last:
                deepest[k // teeth] = max(deepest[k // teeth], within)
            if within <= 0:
                continue
            shift = chip = (
                0.0  # in steps, of the instant at which the tooth ahead crossed this radius
            )
            for _ in range(4):
                then = n - steps + shift
                before = y[int(then)] + (then % 1) * (y[int(then) + 1] - y[int(then)])
                dx = feed * (shift / steps - 1) + radius * np.sin(phi + turn * shift)
                dy = before - y[n] + radius * np.cos(phi + turn * shift)
                shift -= (dx * cos - dy * sin) / (radius * turn)
                chip = radius - dx * sin - dy * cos
            chip = min(chip, within / max(side * cos, 1e-9))
            if chip > 0:
                entered = depth / layers * min(1.0, n / (30 * steps))
                force += entered * chip * (law[0] * sin - law[1] * cos)
                power += is_last * entered * chip * law[0] * radius * spin / steps
        v += step * (omega**2 * (force / stiffness - y[n]) - 2 * ratio * omega * v)
        y[n + 1] = y[n] + step * v
    return (
        power,
        width - deepest.mean(),
        np.abs(y[-steps:]).max(),
        np.abs(y[-steps:] - y[-2 * steps : -steps]).max(),
    )
