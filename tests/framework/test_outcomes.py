"""Whole solves of problems whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pensdpy
from pensdpy import Problem, Status
from pensdpy.problems.generators import lovasz_theta, lyapunov, max_cut
from pensdpy.testing import (
    badly_scaled_problems,
    cases,
    degenerate_problems,
    infeasible_problems,
    many_block_problems,
    planted_problems,
    unbounded_problems,
)
from pensdpy.testing.dense_problem import DenseProblem

WELL_SCALED = {
    "planted": planted_problems(),
    "rank_one": planted_problems(rank=1),
    "degenerate": degenerate_problems(),
    "many_blocks": many_block_problems(),
    "infeasible": infeasible_problems(),
    "unbounded": unbounded_problems(),
}
ANY_OUTCOME = st.one_of(planted_problems(), degenerate_problems(), infeasible_problems(), unbounded_problems())
CYCLE = np.roll(np.eye(7), 1, axis=0) + np.roll(np.eye(7), -1, axis=0)
HYPERBOLA = [[[0, -1], [-1, 0]], [[-1, 0], [0, 0]], [[0, 0], [0, -1]]]  # x1 x2 >= 1 with both positive


@pytest.mark.parametrize("family", WELL_SCALED)
@given(st.data())
def test_the_default_finds_the_truth(judge, family, data):
    case = data.draw(WELL_SCALED[family])
    judge(case, pensdpy.solve(case.problem))


@pytest.mark.parametrize("family", ["planted", "degenerate", "infeasible", "unbounded"])
@given(st.data())
def test_the_status_is_never_wrong_on_badly_scaled_problems(judge, family, data):
    case = data.draw(badly_scaled_problems(WELL_SCALED[family]))
    # The DIMACS errors are relative to the largest data, so here they pin the objective less tightly.
    judge(case, pensdpy.solve(case.problem), may_give_up=True, accuracy=1e-3)


@settings(max_examples=settings().max_examples // 2)
@given(ANY_OUTCOME | badly_scaled_problems(ANY_OUTCOME))
def test_no_preset_is_ever_wrong(judge, preset, case):
    judge(case, pensdpy.solve(case.problem, preset), may_give_up=True, accuracy=1e-3)


@given(ANY_OUTCOME)
def test_presolve_does_not_change_the_answer(judge, case):
    judge(case, pensdpy.solve(case.problem))
    judge(case, pensdpy.solve(case.problem, presolve=False), may_give_up=True)


@given(planted_problems(), st.randoms())
def test_permuting_variables_blocks_and_rows_keeps_the_optimum(judge, case, random):
    def order(items):
        return np.array(random.sample(range(len(items)), len(items)), int)

    data = DenseProblem.of(case.problem)
    k, i = order(data.f), order(data.c)
    blocks = [data.blocks[b] for b in order(data.blocks)]
    blocks = [A[np.ix_(np.r_[0, k + 1], *[order(A[0])] * 2)] for A in blocks]
    problem = DenseProblem(data.f[k], blocks, data.B[np.ix_(i, k)], data.c[i], data.E[:, k], data.d).problem()
    permuted = replace(case, problem=problem, witness=replace(case.witness, x=case.witness.x[k]))
    judge(permuted, pensdpy.solve(problem))


@given(badly_scaled_problems(decades=2))
def test_rescaling_variables_and_blocks_keeps_the_optimum(judge, case):
    judge(case, pensdpy.solve(case.problem), accuracy=1e-4)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (lovasz_theta(adjacency=CYCLE), 7 / (1 + 1 / np.cos(np.pi / 7))),
        (max_cut(adjacency=CYCLE), 3.5 * (1 + np.cos(np.pi / 7))),
        (Problem([1], [[CYCLE, -np.eye(7)]]), 2),
        (Problem([1, 4], [HYPERBOLA]), 4),
        (Problem([-1, -2], inequalities=([[1, 1], [0, 1], [-1, 0]], [4, 3, 0])), -7),
        (Problem([1, 1], equalities=([[1, 2], [1, -1]], [5, -1])), 3),
        (Problem([2, 2], equalities=([[1, 1]], [3])), 6),
        (Problem([0, 0]), 0),
        (Problem([1, 1], [HYPERBOLA], equalities=([[1, -4]], [0])), 2.5),
        (Problem([1, 1], [HYPERBOLA], equalities=([[1, -4], [-3, 12], [0, 0]], [0, 0, 0])), 2.5),  # redundant
        (Problem([1, 1], [HYPERBOLA], equalities=([[1, 0], [0, 1], [1, 1]], [2, 3, 5])), 5),  # overdetermined
        (Problem([1, 1], [HYPERBOLA], inequalities=([[1, -4], [-1, 4]], [0, 0])), 2.5),
        (Problem([1, 1], [HYPERBOLA], inequalities=([[1, 0]], [1e20])), 2),
    ],
)
def test_closed_forms(verify, preset, problem, optimum):
    result = pensdpy.solve(problem, preset)
    assert result.status == Status.OPTIMAL, result.message
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    verify(problem, result)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem([1, 0]), "unbounded"),
        (Problem([1, 0], equalities=([[1, 1]], [3])), "unbounded"),
        (Problem([-1, -1], inequalities=([[1, -1], [-1, 0]], [1, 0])), "unbounded"),
        (Problem([-1, 0], [HYPERBOLA]), "unbounded"),
        (Problem([1], inequalities=([[1], [-1]], [1, -2])), "infeasible"),
        (Problem([1, 1], [HYPERBOLA], equalities=([[1, -4], [2, -8]], [0, 1])), "infeasible"),  # contradictory
        (Problem([1, 1], [HYPERBOLA], equalities=([[0, 0]], [1])), "infeasible"),
        (Problem([1, 1], [HYPERBOLA], equalities=([[1, 1]], [1.9])), "infeasible"),
        (Problem([1, 1], [HYPERBOLA, {0: [[-1, 2], [2, -1]]}]), "infeasible"),
        (Problem([-1, -1], inequalities=([[1, -1], [-1, 1]], [-1, -1])), "infeasible"),  # on both sides
        (Problem([1], inequalities=([[1e-9], [-1e-9]], [1e-9, -2e-9])), "infeasible"),
    ],
)
def test_problems_without_an_optimum_get_a_certificate(verify, preset, problem, status):
    result = pensdpy.solve(problem, preset)
    assert result.status == status, result.message
    verify(problem, result)


@pytest.mark.parametrize("kind", cases.DEGENERACIES)
def test_each_degeneracy_is_solved(judge, preset, kind):
    case = cases.degenerate(cases.planted(cases.Shape(8, (5, 3), 2, 3, 1)), [kind])
    judge(case, pensdpy.solve(case.problem, preset, tolerance=1e-6), accuracy=1e-4)


@pytest.mark.parametrize("size", [1e4, 1e8, 1e12])
def test_a_large_solution_is_neither_infeasibility_nor_a_ray(preset, size):
    for sign in (1, -1):
        result = pensdpy.solve(Problem([sign], inequalities=([[-sign / size]], [-sign])), preset)
        assert result.status == Status.OPTIMAL
        assert result.x[0] == pytest.approx(size, rel=1e-3)


def test_an_unreachable_tolerance_returns_the_best_iterate_soon():
    result = pensdpy.solve(lyapunov(4), tolerance=1e-20)
    assert result.status == Status.INACCURATE
    assert result.error < 1e-8
    assert result.outer_iterations < 100
