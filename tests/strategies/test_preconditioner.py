import numpy as np
import pytest

import pensdpy
from pensdpy.problems.generators import lovasz_theta, planted
from pensdpy.testing.conformance.bench import Bench

NEED_THE_MATRIX = {"ainv", "amg", "cholesky", "sgs"}
THETA, SMALL = lovasz_theta(25, 0.3), lovasz_theta(12, 0.3)
BANDED = planted(300, [4] * 150, variables_per_block=5)


def pcg(preconditioner):
    return {"type": "pcg", "preconditioner": preconditioner}


@pytest.mark.parametrize(
    ("problem", "names"),
    [(THETA, ["diagonal", "lbfgs", {"type": "lbfgs", "diagonal": True}]), (BANDED, sorted(NEED_THE_MATRIX))],
    ids=["theta", "banded"],
)
def test_each_cuts_the_steps_on_a_problem_that_suits_it(solved, problem, names):
    plain = solved(problem, newton_solver=pcg("none")).cg_steps
    steps = {str(name): solved(problem, newton_solver=pcg(name)).cg_steps for name in names}
    assert {name: count for name, count in steps.items() if not 0 < count < 0.6 * plain} == {}


@pytest.mark.parametrize("minimiser", ["newton", "trust_region"])
@pytest.mark.parametrize("hessian", ["assembled", "implicit", "finite_difference"])
@pytest.mark.parametrize("name", ["none", "diagonal", "lbfgs", *sorted(NEED_THE_MATRIX)])
def test_every_pairing_solves_or_is_refused_beforehand(solved, name, hessian, minimiser):
    settings = {"hessian": hessian, "newton_solver": pcg(name), "inner_minimiser": minimiser}
    if name in NEED_THE_MATRIX and hessian != "assembled":
        with pytest.raises(pensdpy.PairingError, match=f"preconditioner '{name}'.*hessian '{hessian}'.*assembled"):
            pensdpy.configure("pensdp", **settings)
        return
    counts = solved(SMALL, **settings).counts
    assert counts["cg_steps"] > 0
    assert (counts["assemblies"] > 0) == (hessian == "assembled")
    assert (counts["factorisations"] > 0) == (name == "cholesky")


def test_an_earlier_factor_serves_several_systems(solved):
    result = solved(THETA, hessian="auto", newton_solver=pcg("cholesky"))
    assert 1 < result.counts["assemblies"] < result.newton_steps / 2


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("component", "formula"),
    [
        ("none", lambda H: np.eye(len(H))),
        ("diagonal", lambda H: np.diag(H.diagonal())),
        ("sgs", lambda H: np.tril(H) / H.diagonal() @ np.triu(H)),
        ("cholesky", lambda H: H),
        ({"type": "ainv", "drop": 0.0}, lambda H: H),
        ({"type": "ainv", "entries": 1}, lambda H: np.diag(H.diagonal())),
    ],
)
def test_each_inverts_the_matrix_of_its_definition(component, formula, storage):
    bench = Bench("preconditioner", component, "pensdp")
    run = bench.run(hessian={"storage": storage})
    system = next(bench.points(run)).newton_system()
    apply, unit = bench.component.build(system, run), np.eye(system.size)
    M = formula(np.array([system.exact_times(e) for e in unit]))
    assert np.array([apply(column) for column in M]) == pytest.approx(unit, abs=1e-8)


def test_lbfgs_inverts_the_hessian_whose_conjugate_directions_it_saw():
    bench = Bench("preconditioner", "lbfgs", "pensdp")
    run = bench.run()
    system = next(bench.points(run)).newton_system()
    H, learner = system.matrix(), bench.component.build(system, run)
    for s in np.linalg.inv(np.linalg.cholesky(H)):
        learner.observe(s, H @ s)
    apply = bench.component.build(system, run)
    assert np.array([apply(column) for column in H]) == pytest.approx(np.eye(len(H)), abs=1e-8)
