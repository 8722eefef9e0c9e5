"""The compiled linear algebra against NumPy's."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.stability._eigenvalues import hessenberg_eigenvalues
from rollcut.milling.stability._ritz import ritz_values


def assert_has_numpys_eigenvalues(matrix):
    values = np.empty(len(matrix), complex)
    assert hessenberg_eigenvalues(matrix.copy(), values)
    apart = np.abs(values[:, None] - np.linalg.eigvals(matrix))
    assert apart[linear_sum_assignment(apart)].max() <= 1e-9 * np.abs(matrix).max()


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 20, 90])
@pytest.mark.parametrize("scale", [0.0, 1e-200, 1.0, 1e200])
def test_eigenvalues_of_any_size_and_scale(size, scale):
    rng = np.random.default_rng(size)
    for _ in range(10):
        matrix = np.triu(np.linalg.qr(rng.normal(size=(size, size)))[0], -1) + np.eye(size, k=-1)
        assert_has_numpys_eigenvalues(scale * matrix)


@pytest.mark.parametrize("size", [3, 4, 12])
def test_eigenvalues_of_a_cycle_on_which_the_usual_shifts_stall(size):
    assert_has_numpys_eigenvalues(np.roll(np.eye(size), 1, axis=0))


def test_a_matrix_that_has_overflowed_is_not_stable():
    values, has_converged = ritz_values(np.full((4, 3), np.nan), 0, 1.0, False)
    assert abs(values[0]) > 1
    assert not has_converged


@pytest.mark.parametrize(("rows", "count"), [(3, 1), (3, 16), (12, 21)])
def test_the_response_is_that_of_the_receptance(rows, count):
    rng = np.random.default_rng(count)
    outputs, inputs, forces = (
        rng.normal(size=shape) + 1j * rng.normal(size=shape)
        for shape in ((rows, 3), (rows, 3), (count, rows))
    )
    poles, omega = np.array([-0.1 + 3j, -0.4 + 11j, -2]), np.arange(count, dtype=float)
    edge = EdgeDynamics(poles, outputs, inputs, rng.normal(size=(rows, rows)))
    expected = np.einsum("fab,fb->fa", edge.receptance(omega), forces)
    assert edge.response(omega, forces) == pytest.approx(expected, rel=1e-10)
