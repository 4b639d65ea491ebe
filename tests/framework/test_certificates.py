from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from pensdpy import Problem, Solution, proves_infeasible, proves_unbounded
from pensdpy.testing import badly_scaled_problems, infeasible_problems, planted_problems, unbounded_problems

SWAP, ZERO = np.array([[0.0, 1], [1, 0]]), np.zeros(1)


@given(infeasible_problems() | badly_scaled_problems(infeasible_problems()))
def test_an_exact_certificate_passes_at_any_size_but_not_negated(case):
    y = case.witness
    for factor in (1e-20, 1.0, 1e20, -1.0, 0.0, np.nan):
        scaled = Solution(y.x, tuple(factor * U for U in y.U), factor * y.u, factor * y.v)
        assert proves_infeasible(case.problem, scaled) == (factor > 0)


@given(unbounded_problems() | badly_scaled_problems(unbounded_problems()))
def test_an_exact_ray_passes_at_any_length_but_not_reversed(case):
    for factor in (1e-20, 1.0, 1e20, -1.0, 0.0, np.nan):
        assert proves_unbounded(case.problem, replace(case.witness, x=factor * case.witness.x)) == (factor > 0)


@given(badly_scaled_problems(planted_problems(rank=1)))
def test_an_optimum_is_no_certificate(case):
    assert not proves_infeasible(case.problem, case.witness)
    assert not proves_unbounded(case.problem, case.witness)


@pytest.mark.parametrize(
    ("problem", "y"),
    [
        (Problem([0], [[SWAP, np.eye(2)]]), Solution(ZERO, (SWAP,))),
        (Problem([0], [[np.diag([0, -1]), None]]), Solution(ZERO, (np.diag([1, -1e-12]),))),
        (Problem([0], inequalities=([[1], [1]], [0, 1])), Solution(ZERO, u=np.array([1.0, -1]))),
        (Problem([0], inequalities=([[1e-15]], [-1])), Solution(ZERO, u=np.ones(1))),
        (Problem([0], inequalities=([[1], [-1]], [1, -1])), Solution(ZERO, u=np.ones(2))),
    ],
    ids=["indefinite", "slightly_indefinite", "negative", "tiny_residual", "no_margin"],
)
def test_multipliers_that_break_one_condition_prove_nothing(problem, y):
    assert not proves_infeasible(problem, y)


@pytest.mark.parametrize(
    "problem",
    [
        Problem([-1], [[-np.eye(2), SWAP]]),
        Problem([-1], [[-np.eye(2), np.diag([-1, 1e-15])]]),
        Problem([-1], inequalities=([[1e-15]], [1])),
        Problem([-1], equalities=([[-1e-15]], [0])),
        Problem([0], inequalities=([[-1]], [0])),
    ],
    ids=["indefinite", "slightly_indefinite", "row", "equality", "flat"],
)
def test_a_direction_that_breaks_one_condition_is_no_ray(problem):
    assert not proves_unbounded(problem, Solution(np.ones(1)))
