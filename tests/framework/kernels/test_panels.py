"""The loops on tall, thin matrices, against dense formulas."""

import numpy as np
import pytest
import scipy.sparse as sp

from pensdpy.kernels import threads
from pensdpy.toolkit import PanelHessian, filled_pattern, padded, panel_pairs, panel_product


def filled(random, rows, columns):
    return padded(random.standard_normal((rows, columns)))


def symmetric(random, n, density=0.1):
    upper = random.standard_normal((n, n)) * (random.random((n, n)) < density)
    return upper + upper.T


@pytest.fixture(params=[1, 3])
def random(request, monkeypatch):
    """In one thread, and in several."""
    monkeypatch.setattr(threads, "PARALLEL_NUMBERS", 10)
    with threads.one_pool(request.param):
        yield np.random.default_rng(0)


@pytest.mark.parametrize("columns", [1, 16, 37])
def test_products_and_sampled_pairs(random, columns):
    S, A, B = symmetric(random, 50), filled(random, 50, columns), filled(random, 50, columns)
    row, column = random.integers(50, size=(2, 80))
    np.testing.assert_allclose(panel_product(sp.csr_array(S), A), S @ A, atol=1e-12)
    np.testing.assert_allclose(panel_pairs(row, column, A, B), (A @ B.T + B @ A.T)[row, column], atol=1e-12)


def test_a_matrix_that_is_no_panel_is_refused():
    with pytest.raises(ValueError, match="no panel"):
        panel_product(sp.eye_array(4, format="csr"), np.ones((4, 3)))


@pytest.mark.parametrize(("shift", "radius"), [(10.0, 1e6), (10.0, 0.1), (-10.0, 2.0)])
def test_conjugate_gradients_solve_on_the_tangent_space_or_stop_at_the_radius(random, shift, radius):
    S, R, weight = symmetric(random, 30) + shift * np.eye(30), filled(random, 30, 5), random.uniform(0.5, 2, 30)
    R /= np.linalg.norm(R, axis=1)[:, None]

    def tangent(V):
        return V - (V * R).sum(axis=1)[:, None] * R

    gradient = tangent(filled(random, 30, 5))
    hessian = PanelHessian(sp.csr_array(S), R, lambda along: None, weight)
    found = hessian.truncated_cg(gradient, radius, 1e-10, 500, lambda: None)
    V = found.step
    np.testing.assert_allclose(tangent(V), V, atol=1e-10)
    assert found.decrease == pytest.approx(-np.vdot(gradient + S @ V / 2, V))
    assert found.length == pytest.approx(np.linalg.norm(V / np.sqrt(weight)[:, None]))
    if radius > 100:
        np.testing.assert_allclose(tangent(S @ V), -gradient, atol=1e-7)
    else:
        assert found.length == pytest.approx(radius)


def test_the_filled_pattern_is_that_of_a_dense_factor():
    M = symmetric(np.random.default_rng(1), 40, 0.04) + 20 * np.eye(40)
    order, start, rows = filled_pattern(sp.csr_array(M), 40 * 40)
    found = sp.csc_array((np.ones(len(rows)), rows, start), (40, 40)).toarray()
    assert np.array_equal(found != 0, np.tril(np.linalg.cholesky(M[np.ix_(order, order)]), -1) != 0)
    assert filled_pattern(sp.csr_array(M), len(rows) // 2) is None
