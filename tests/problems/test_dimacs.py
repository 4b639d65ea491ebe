import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import eigvalsh, norm

from pensdpy.problems import Problem, Solution, dimacs_errors


@given(st.lists(st.sampled_from([1, 2, 5, 40]), max_size=4), st.integers(0, 3), st.integers(0, 2), st.integers(0, 99))
def test_errors_match_the_dense_formulas(sizes, inequalities, equalities, seed):
    normal = np.random.default_rng(seed).standard_normal
    A = [M + M.transpose(0, 2, 1) for M in (normal((4, n, n)) for n in sizes)]
    U = [M @ M.T if seed % 2 else M + M.T for M in (normal((n, n)) for n in sizes)]
    f, x, B, E = normal(3), normal(3), normal((inequalities, 3)), normal((equalities, 3))
    (c, u), (d, v) = normal((2, inequalities)), normal((2, equalities))

    S, s = [-M[0] - np.tensordot(x, M[1:], 1) for M in A], c - B @ x
    products = sum((np.tensordot(M, W) for M, W in zip(A, U, strict=True)), np.zeros(4))
    primal, dual = f @ x, products[0] - c @ u - d @ v
    f_scale, gap_scale = 1 + abs(f).max(), 1 + abs(primal) + abs(dual)
    c_scale = 1 + max([0, *abs(c), *abs(d), *(abs(M[0]).max() for M in A)])
    expected = [
        norm(f + products[1:] + B.T @ u + E.T @ v) / f_scale,
        -min([0, *u, *(eigvalsh(M)[0] for M in U)]) / f_scale,
        norm(E @ x - d) / c_scale,
        -min([0, *s, *(eigvalsh(M)[0] for M in S)]) / c_scale,
        (primal - dual) / gap_scale,
        (sum(map(np.vdot, S, U)) + s @ u) / gap_scale,
    ]
    found = dimacs_errors(Problem(f, A, (B, c), (E, d)), Solution(x, tuple(U), u, v))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_numbers_that_are_not_finite_never_look_accurate():
    problem = Problem([1.0], [[np.eye(2), -1e10 * np.eye(2)]])
    assert np.isposinf(dimacs_errors(problem, Solution(np.array([np.nan]), (np.eye(2),)))).all()
    overflowing = dimacs_errors(problem, Solution(np.array([1e300]), (np.eye(2),)))
    assert np.isposinf(overflowing[3]) and not np.isnan(overflowing).any()
