"""Every pairing of the five options that choose how an inner loop runs."""

import functools
import itertools

import pytest

import pensdpy
from pensdpy.interfaces.pensdp import pensdp
from pensdpy.interfaces.pensdp.options import DEFAULTS, configuration, from_arrays
from pensdpy.problems.generators import planted_optimum

NAMES = ("NWT_SYS_MODE", "PREC_TYPE", "HYBRIDMODE", "TR_MODE", "LS")
PAIRINGS = [dict(zip(NAMES, v, strict=True)) for v in itertools.product(*map(range, (4, 5, 3, 2, 2)))]
FORBIDDEN = [p for p in PAIRINGS if p["NWT_SYS_MODE"] in (2, 3) and p["PREC_TYPE"] in (3, 4)]
PERMITTED = [p for p in PAIRINGS if p not in FORBIDDEN]
DISTINCT = list({pensdpy.configure(configuration({**DEFAULTS, **p})): p for p in reversed(PERMITTED)}.values())
PUBLISHED = {"theta1": 23.0, "mcp100": 226.15735}
TOLERANCE = 1e-5


def label(pairing):
    return "-".join(f"{name}={value}" for name, value in pairing.items())


@pytest.fixture(scope="module", params=["planted", *PUBLISHED])
def known(request, data_file):
    if request.param in PUBLISHED:
        return pensdpy.read(data_file(f"{request.param}.dat-s")), PUBLISHED[request.param]
    problem, optimum = planted_optimum(12, (6, 4), inequalities=3)
    return problem, problem.objective @ optimum.x


def solved(known, options, **changes):
    problem, optimum = known
    result = pensdpy.solve(problem, configuration(options), **changes)
    assert result.status == "optimal", result.message
    assert abs(pensdpy.dimacs_errors(problem, result.solution)).max() <= TOLERANCE
    assert result.objective == pytest.approx(optimum, abs=5 * TOLERANCE * (1 + abs(optimum)))
    return result


def test_only_options_without_a_part_to_act_on_are_ignored():
    assert len(DISTINCT) == (1 + (5 + 3 + 3) * 3) * 3  # Newton solvers, times two line searches and the trust region


@pytest.mark.parametrize("pairing", DISTINCT, ids=label)
def test_permitted_pairing_solves_with_the_chosen_parts(known, arrays, pairing):
    options = from_arrays(**arrays(PRECISION=TOLERANCE, PRECISION_2=TOLERANCE, **pairing))
    mode, preconditioner, hybrid, trust_region, line_search = pairing.values()
    result = solved(known, options)
    if hybrid:  # the variables are too few for it to iterate, until it is given a budget
        assert result.cg_steps == 0 < result.counts["factorisations"]
        result = solved(known, options, **{"newton_solver.budget": 3})
        assert result.method["newton_solver"]["mode"] == hybrid
    counts, solver = result.counts, result.method["newton_solver"]
    assert (counts["cg_steps"] > 0) == (mode > 0)
    assert (counts["factorisations"] > 0) == (mode == 0 or hybrid > 0)
    assert (counts["hybrid_switches"] > 0) == (hybrid > 0)
    assert counts["assemblies"] == counts["newton_steps" if mode < 2 else "hybrid_switches"]
    assert (counts["finite_differences"] > 0) == (mode == 2)
    assert (counts["trust_region_steps"] > 0) == (trust_region == 1) == (counts["line_search_steps"] == 0)
    if mode:
        chosen = solver.get("iterative", solver)["preconditioner"]["type"]
        assert chosen == ("none", "diagonal", "lbfgs", "ainv", "sgs")[preconditioner]
    if not trust_region:
        assert result.method["line_search"]["type"] == ("feasible", "armijo")[line_search]


def test_each_preconditioner_changes_the_iterations(known, arrays):
    with_cg = functools.partial(arrays, PRECISION=TOLERANCE, PRECISION_2=TOLERANCE, NWT_SYS_MODE=1)
    results = [solved(known, from_arrays(**with_cg(PREC_TYPE=choice))) for choice in range(5)]
    assert len({(result.cg_steps, result.objective) for result in results}) == 5


@pytest.mark.parametrize("pairing", FORBIDDEN, ids=label)
def test_forbidden_pairing_fails_before_solving(sample, arrays, pairing):
    with pytest.raises(pensdpy.PairingError, match=r"PREC_TYPE.*needs an assembled Hessian.*NWT_SYS_MODE [23]"):
        from_arrays(**arrays(**pairing))
    with pytest.raises(pensdpy.PairingError):  # the components agree with the table
        pensdpy.configure(configuration({**DEFAULTS, **pairing}))
    answer = pensdp(**sample, **arrays(**pairing))
    assert (answer.inform, answer.result) == (5, None)
    assert "needs an assembled Hessian" in answer.message
