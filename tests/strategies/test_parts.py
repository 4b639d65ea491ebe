"""Penalties, restrictions, updates, line searches, minimisers and stopping rules in the unchanged loop."""

import itertools

import numpy as np
import pytest

import pensdpy
from pensdpy.problems.generators import lovasz_theta, max_cut, truss
from pensdpy.protocols import ROLES
from pensdpy.testing.conformance.bench import Bench, definite_stack, newton_direction
from pensdpy.toolkit import Model

IN_THE_LOOP = [role for role in ROLES if role in vars(pensdpy.configure()) and role not in ("hessian", "newton_solver")]
PARTS = [(role, name) for role in IN_THE_LOOP for name in pensdpy.components(role) if name != "warm"]
PROBLEMS = {"theta": lovasz_theta(14, 0.3), "max_cut": max_cut(20), "truss": truss(3, 2)}


def make(role, name, **parameters):
    return pensdpy.components(role)[name](**parameters)


def penalties(result):
    return np.array([row.penalty for row in result.history if not row.inner])


@pytest.mark.parametrize(("role", "name"), PARTS)
@pytest.mark.parametrize("family", PROBLEMS)
@pytest.mark.filterwarnings("ignore:the scalar_.* never ran")  # two families have no inequalities
def test_each_part_solves_each_family(solved, role, name, family):
    assert solved(PROBLEMS[family], **{role: name}).method[role]["type"] == name


@pytest.mark.parametrize(("role", "name"), PARTS)
def test_each_part_reaches_seven_digits_of_a_planted_optimum(solved, mixed, role, name):
    problem, optimum = mixed
    assert solved(problem, tolerance=1e-7, **{role: name}).objective == pytest.approx(problem.objective @ optimum.x)


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("hyperbolic", lambda a, u, p: u * (p * p / (p - a) - p)),
        ("log", lambda a, u, p: -u * p * np.log(1 - a / p)),
        ("exponential", lambda a, u, p: p * u * np.exp(a / p)),
        ("quadratic", lambda a, u, p: p / 2 * np.maximum(u + a / p, 0) ** 2),
    ],
)
def test_matrix_and_scalar_penalties_agree_with_their_formula_on_commuting_data(name, term):
    a, u, p = np.array([-3.0, -0.2, 0.4]), np.array([0.5, 2.0, 1.0]), 0.7
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    (group,) = Model(pensdpy.Problem([0], [[Q * a @ Q.T, None]])).groups
    A = pensdpy.protocols.BlockValue(group, group.combine(np.zeros(1), 1.0))
    assert make("matrix_penalty", name).term(A, (Q * u @ Q.T)[None], p).value == pytest.approx(term(a, u, p).sum())
    # A constant in the term changes nothing.
    scalar = [make("scalar_penalty", name).term(g, u, p).value - term(g, u, p).sum() for g in (a, 0 * a)]
    assert scalar[0] == pytest.approx(scalar[1], abs=1e-12)


def test_the_ratio_restriction_clips():
    restricted = make("scalar_restriction", "ratio", mu=0.25).restrict(np.full(3, 2.0), np.array([0.0, 3.0, 99.0]))
    assert restricted.tolist() == [0.5, 3, 8]


@pytest.mark.parametrize("size", [0.0, 1.0, 1e6])
def test_the_matrix_restrictions_keep_their_bounds(size):
    random = np.random.default_rng(0)
    U, W = definite_stack(random, 5, 4), size * definite_stack(random, 5, 4)
    damped = make("matrix_restriction", "damped", mu=0.2).restrict(U, W)
    assert np.linalg.eigvalsh(damped - 0.2 * U).min() > -1e-12
    assert (np.linalg.eigvalsh(damped)[:, -1] <= 5.000001 * np.linalg.eigvalsh(U)[:, -1]).all()
    moved = make("matrix_restriction", "norm", mu=0.3).restrict(U, W) - U
    assert (np.linalg.norm(moved, axis=(1, 2)) <= 0.300001 * np.linalg.norm(U, axis=(1, 2))).all()


@pytest.mark.parametrize(("spike", "top"), [(3, 0.1 + 0.9 * 3), (11, 10), (300, 10), (1e9, 10)])
def test_mu2_bounds_the_largest_eigenvalue_even_where_the_trace_hardly_grows(spike, top):
    U, W = np.eye(100)[None], np.full((1, 100, 100), spike / 100)
    values = np.linalg.eigvalsh(make("matrix_restriction", "damped", mu=0.1).restrict(U, W))[0]
    assert values[-1] == pytest.approx(top)
    assert values[0] >= 0.1 - 1e-12


def test_the_geometric_update_takes_its_factor_down_to_its_floor(solved, mixed):
    p = penalties(solved(mixed[0], tolerance=1e-3, penalty_update={"type": "geometric", "factor": 0.3, "floor": 0.05}))
    assert (p[1:] / p[:-1]).min() == pytest.approx(0.3)
    assert p.min() == p[-1] == 0.05


def test_the_adaptive_update_keeps_p_larger(solved):
    last = [penalties(solved(PROBLEMS["theta"], penalty_update=name))[-1] for name in ("adaptive", "geometric")]
    assert last[0] > 4 * last[1]


def test_the_line_searches_meet_their_conditions():
    bench = Bench("line_search", "exact", "pensdp")
    for point, length in itertools.product(bench.points(bench.run()), (0.01, 1.0, 100.0)):
        d = length * newton_direction(point)
        found = make("line_search", "exact", tolerance=1e-3).search(point.F, point, d)
        assert abs(found.gradient @ d) <= 1e-3 * abs(point.gradient @ d)
        found = make("line_search", "armijo", fraction=0.45).search(point.F, point, d)
        assert found.value - point.value <= 0.449 * point.gradient @ (found.x - point.x)


@pytest.mark.parametrize("newton_solver", ["cholesky", "pcg", "hybrid"])
def test_the_trust_region_grows_from_a_tiny_radius_without_a_line_search(solved, mixed, newton_solver):
    result = solved(mixed[0], inner_minimiser={"type": "trust_region", "radius": 1e-3}, newton_solver=newton_solver)
    assert result.counts["trust_region_steps"] >= result.newton_steps
    assert result.counts["line_search_steps"] == 0


def test_inner_loops_end_at_their_limit(mixed):
    result = pensdpy.solve(mixed[0], "pensdp", inner_minimiser={"max_steps": 1}, diagnose=False)
    assert result.newton_steps == result.outer_iterations > 0


def test_a_smaller_alpha_minimises_more_exactly(solved, mixed):
    def first_gradient(**stopping):
        history = solved(mixed[0], stopping={"type": "strict", **stopping}).history
        return history[next(row.number for row in history if not row.inner) - 1].error

    assert first_gradient(alpha=1e-6) < 1e-6 < first_gradient(alpha=1.0)


def test_precision_is_met_before_the_dimacs_errors_count(solved, mixed):
    loose, tight = (solved(mixed[0], tolerance=1e-2, stopping={"type": "strict", "precision": e}) for e in (1e-2, 1e-7))
    assert tight.error < 1e-5 < loose.error


def test_the_table_has_a_line_for_each_row_it_shows(solved, mixed, capsys):
    result = solved(mixed[0], observers=["table", {"type": "table", "inner": True, "stream": "stderr"}])
    outer, inner = (text.splitlines() for text in capsys.readouterr())
    assert (len(outer), len(inner)) == (1 + result.outer_iterations, 1 + len(result.history))
    assert outer[0].split()[:2] == ["phase", "outer"]
    assert float(outer[-1].split()[4]) == pytest.approx(result.objective, rel=1e-4)
