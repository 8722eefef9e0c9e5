"""Standard problems with shocks, and fluxes that are not convex."""

import numpy as np
import pytest

import rollcut
from dg.problems import gas, line, run
from helpers import case
from rollcut.verification._riemann import riemann_density


def means(result, name):
    """Of P2 on a line, by Boole's rule."""
    order = np.argsort(result.points[0, :, 0])
    return result.fields[name][:, order] @ np.array([7, 32, 12, 32, 7]) / 90


def shu_osher_by_weno(count):
    """Jiang and Shu's finite differences, with split fluxes."""
    x = -5 + 10 * (np.arange(count) + 0.5) / count
    behind = np.array([[3.857143], [2.629369], [10.33333]])
    density, speed, pressure = np.where(x < -4, behind, [1 + 0.2 * np.sin(5 * x), 0 * x, x**0])
    u = np.array([density, density * speed, pressure / 0.4 + density * speed**2 / 2])

    def weno(a, b, c, d, e):
        stencils = (
            (0.1, 2 * a - 7 * b + 11 * c, a - 2 * b + c, a - 4 * b + 3 * c),
            (0.6, -b + 5 * c + 2 * d, b - 2 * c + d, b - d),
            (0.3, 2 * c + 5 * d - e, c - 2 * d + e, 3 * c - 4 * d + e),
        )
        weights = [w / (1e-6 + 13 / 12 * p**2 + q**2 / 4) ** 2 for w, _, p, q in stencils]
        return sum(w * own[1] for w, own in zip(weights, stencils, strict=True)) / sum(weights) / 6

    def euler_step(u):
        wide = np.pad(u, ((0, 0), (3, 3)), mode="edge")
        speed = wide[1] / wide[0]
        pressure = 0.4 * (wide[2] - wide[1] * speed / 2)
        flux = wide * speed + [0 * speed, pressure, pressure * speed]
        right, left = flux + 4.8 * wide, flux - 4.8 * wide
        across = weno(*(right[:, n : n + count + 1] for n in range(5)))
        across += weno(*(left[:, n : n + count + 1] for n in range(5, 0, -1)))
        return u - 0.18 * np.diff(across) / 2 / 1.2

    for _ in range(round(1.2 * count)):
        u = u / 3 + 2 / 3 * euler_step(0.75 * u + euler_step(euler_step(u)) / 4)
    return x, u[0]


@pytest.mark.slow
def test_shu_and_oshers_shock_leaves_waves_behind_and_no_noise():
    equation = gas(
        "where(x < -4, 3.857143, 1 + 0.2*sin(5*x))",
        ["where(x < -4, 2.629369, 0)"],
        "where(x < -4, 10.33333, 1)",
    )
    x, reference = shu_osher_by_weno(1600)
    for flux in ("lax-friedrichs", "hllc"):
        scheme = {"degree": 2, "limiter": ["tvb", "positivity"], "tvb": 300, "flux": flux}
        result = run(line(-5, 5, 200), equation, end=1.8, **scheme)
        misfit = result.fields["density"] - np.interp(result.points[..., 0], x, reference)
        print(flux, 10 * np.abs(misfit).mean())
        assert 10 * np.abs(misfit).mean() < 0.5
        assert result.fields["density"][0] == pytest.approx(3.857143, rel=0.01)


@pytest.mark.parametrize("flux", ["lax-friedrichs", "hllc"])
def test_laxs_shock_tube_keeps_its_total_variation(flux):
    left, right = (0.445, 0.698, 3.528), (0.5, 0.0, 0.571)
    density, speed, pressure = (f"where(x < 0, {a}, {b})" for a, b in zip(left, right, strict=True))
    scheme = {"degree": 2, "limiter": "tvb", "tvb": 1, "flux": flux}
    result = run(line(-5, 5, 200), gas(density, [speed], pressure), end=1.3, **scheme)
    exact = riemann_density(np.linspace(-4, 4, 2001), left, right)
    found = np.abs(np.diff(means(result, "density"))).sum()
    assert found == pytest.approx(np.abs(np.diff(exact)).sum(), rel=0.02)


@pytest.mark.slow
def test_a_double_mach_reflection_has_its_stem_on_the_wall_and_none_before_it():
    result = rollcut.run(case("double-mach", mesh={"cells": [80, 20]}))
    (x, y), density = result.points.mean(axis=1).T, result.fields["density"].mean(axis=1)
    assert result.diverged_at is None
    assert result.history["min_pressure"].min() > 0
    assert x[(y < 0.05) & (density > 4)].max() == pytest.approx(2.77, abs=0.08)
    assert x[(y > 0.95) & (density > 4)].max() == pytest.approx(1 / 6 + 4.975 / 3**0.5, abs=0.05)
    assert density[(y < 0.05) & (x < 0.05)] == pytest.approx(8, rel=0.02)


QUARTIC = {"flux": ["(u**2-1)*(u**2-4)/4"], "initial": "where(x < 0, 2, -2)"}
BUCKLEY_LEVERETT = {"flux": ["4*u**2/(4*u**2 + (1-u)**2)"], "initial": "where(-0.5 < x < 0, 1, 0)"}
KPP = {"flux": ["sin(u)", "cos(u)"], "initial": "where(x**2 + y**2 < 1, 3.5*pi, pi/4)"}


@pytest.mark.parametrize(
    ("mesh", "equation"),
    [
        (line(-1, 1, 40), QUARTIC),
        (line(-1, 1, 40), BUCKLEY_LEVERETT),
        ({"box": [[-2, -2], [2, 2]], "cells": [10, 10]}, KPP),
    ],
)
def test_a_flux_that_is_not_convex_is_warned_of_unless_a_minmod_acts(mesh, equation):
    def is_warned(**scheme):
        result = run(mesh, equation, degree=1, end=0.1, **scheme)
        return any("entropy solution" in warning for warning in result.warnings)

    assert is_warned(limiter="bounds")
    assert is_warned(limiter=["tvb", "bounds"], tvb=1000)
    assert not is_warned(limiter=["tvd", "bounds"])


def test_a_flux_that_is_convex_over_the_solution_is_not_warned_of():
    equation = {"flux": ["u**3/3"], "initial": "where(x < 0, 2, 1)"}
    assert run(line(-1, 1, 40), equation, degree=1, end=0.1, limiter="bounds").warnings == ()
