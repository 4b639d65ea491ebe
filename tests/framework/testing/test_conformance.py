"""Every registered component conforms, and components with one fault each are caught."""

import itertools
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import pensdpy
from pensdpy.lagrangian import Minimum
from pensdpy.model import Multipliers
from pensdpy.protocols import ROLES
from pensdpy.result import Status, Verdict
from pensdpy.testing import check_component

SOUND = pensdpy.configure("pensdp")
CALLS = itertools.count()


@pytest.mark.parametrize(("role", "name"), [(role, name) for role in ROLES for name in pensdpy.components(role)])
def test_a_registered_component_conforms(role, name):
    assert set(check_component(role, name)) > {"protocol", "solves", "repeats"}


def test_a_component_may_be_a_mapping_or_an_object():
    given = {"type": "lbfgs", "pairs": 3, "diagonal": True}
    assert check_component("preconditioner", given) == check_component("preconditioner", preconditioner(np.copy))


def test_the_other_parts_come_from_the_given_method():
    seen = []
    check_component("line_search", "armijo", pensdpy.configure("pensdp-cg", observers=[seen.append]))
    assert seen[-1].cg_steps > 0


def start(**changes):
    def begin(run):
        iterate = SOUND.start.begin(run)
        return replace(iterate, **{key: change(getattr(iterate, key)) for key, change in changes.items()})

    return SimpleNamespace(begin=begin)


def matrix_penalty(value=1.0, multiplier=1.0, action=1.0, domain=1.0):
    def term(A, U, p):
        if A.factor_below(domain * p) is None:
            return None
        true = SOUND.matrix_penalty.term(A, U, p)
        parts = {"value": value * true.value, "multiplier": multiplier * true.multiplier}
        return SimpleNamespace(**parts, action=lambda D: action * true.action(D))

    return SimpleNamespace(term=term)


def scalar_penalty(phi, slope, bend, top=np.inf):
    def term(g, u, p):
        t = g / p
        return pensdpy.protocols.RowTerm(p * u @ phi(t), u * slope(t), u * bend(t) / p) if (t < top).all() else None

    return SimpleNamespace(term=term, bounded=False)


def restriction(restrict):
    return SimpleNamespace(restrict=restrict)


def hessian(change, provides=("products",)):
    return SimpleNamespace(system=lambda exact, run: change(exact), provides=frozenset(provides))


def newton_solver(change):
    def prepare(system, run):
        solve = SOUND.newton_solver.prepare(system, run)
        return lambda b: change(solve(b))

    return SimpleNamespace(prepare=prepare, needs=frozenset({"matrix"}))


def preconditioner(apply=None, build=None, needs=()):
    return SimpleNamespace(build=build or (lambda system, run: apply), needs=frozenset(needs))


def stopping(verdict=SOUND.stopping.verdict, inner_finished=SOUND.stopping.inner_finished):
    return SimpleNamespace(verdict=verdict, inner_finished=inner_finished)


def overwrites_the_matrix(system, run):
    if not system.is_sparse:
        system.triangle()[0, 0] *= 2
    return np.copy


FAULTS = [
    ("start", start(p=lambda p: 1e-6), "interior: p = "),
    ("start", start(x=lambda x: x[1:]), "interior: .*shapes"),
    ("start", start(multipliers=lambda y: Multipliers([0 * U for U in y.U], y.u, y.v)), "interior: .*definite"),
    ("matrix_penalty", matrix_penalty(domain=0.5), "domain"),
    ("matrix_penalty", matrix_penalty(2, 2, 2), "multiplier"),
    ("matrix_penalty", matrix_penalty(value=1.01), "gradient"),
    ("matrix_penalty", matrix_penalty(action=0.5), "hessian"),
    ("scalar_penalty", scalar_penalty(np.sinh, np.exp, np.exp), "gradient"),
    ("scalar_penalty", scalar_penalty(np.expm1, np.exp, np.cosh), "hessian"),
    ("scalar_penalty", scalar_penalty(np.sinh, np.cosh, np.sinh), "convex"),
    ("scalar_penalty", scalar_penalty(np.expm1, np.exp, np.exp, top=1), "bounded"),
    ("matrix_restriction", restriction(lambda old, new: 2 * new - old), "definite"),
    ("matrix_restriction", restriction(lambda old, new: np.triu(new)), "definite: .*symmetric"),
    ("matrix_restriction", restriction(lambda old, new: old), "bounds: .*does not move"),
    ("scalar_restriction", restriction(lambda old, new: 2 * new), "bounds"),
    ("scalar_restriction", restriction(lambda old, new: np.add(old, new, out=old)), "definite: .*changes an array"),
    ("penalty_update", SimpleNamespace(next_penalty=lambda p, run: p - 0.25), "positive"),
    ("penalty_update", SimpleNamespace(next_penalty=lambda p, run: 10 * p), "solves"),
    ("inner_minimiser", SimpleNamespace(minimise=lambda point, run: Minimum(point, 1)), "minimises"),
    ("line_search", SimpleNamespace(search=lambda F, point, d: F.at(point.x + d)), "descends"),
    ("line_search", SimpleNamespace(search=lambda F, point, d: point), "descends: .*does not lower"),
    ("hessian", hessian(lambda exact: replace(exact, weights=0 * exact.weights)), "products"),
    (
        "hessian",
        hessian(lambda H: replace(H, ridge=1, product=lambda _, d: H.times(d)), ["products", "matrix"]),
        "prov",
    ),
    ("newton_solver", newton_solver(np.negative), "residual: .*descent"),
    ("newton_solver", newton_solver(lambda d: 0.1 * d), "residual"),
    ("preconditioner", preconditioner(np.tanh), "linear"),
    ("preconditioner", preconditioner(np.cumsum), "symmetric"),
    ("preconditioner", preconditioner(np.negative), "definite"),
    ("preconditioner", preconditioner(lambda r: r - r.mean()), "definite"),
    ("preconditioner", preconditioner(lambda r: r[:, None]), "linear: .*vector"),
    ("preconditioner", preconditioner(lambda r: np.divide(r, 2, out=r)), "linear: .*changes an array"),
    (
        "preconditioner",
        preconditioner(lambda r: r / r.missing),
        r"linear: AttributeError in test_conformance\.py, line",
    ),
    ("preconditioner", preconditioner(build=lambda H, run: lambda r: r / H.diagonal()), "needs: .*diagonal"),
    ("preconditioner", preconditioner(build=lambda H, run: lambda r: r / H.matrix().diagonal()), "needs: .*matrix"),
    ("preconditioner", preconditioner(build=overwrites_the_matrix, needs=["matrix"]), "linear: .*system's matrix"),
    ("preconditioner", preconditioner(np.copy, needs=["matrices"]), "protocol: .*matrices"),
    ("preconditioner", SimpleNamespace(needs=frozenset()), "protocol: .*must have build"),
    ("penalty_update", SimpleNamespace(next_penalty=lambda p, run: p / (2 + np.sin(next(CALLS)) ** 2)), "repeats"),
    ("stopping", stopping(verdict=lambda run: None), "ends: .*goes on"),
    ("stopping", stopping(verdict=lambda run: Verdict(Status.OPTIMAL, "")), "ends: .*says optimal"),
    ("stopping", stopping(inner_finished=lambda *_: True), "inner_test"),
    ("observer", lambda row: 1 / row.error, "any_row: ZeroDivisionError"),
]


@pytest.mark.parametrize(("role", "component", "message"), FAULTS, ids=[f"{r}-{m.split(':')[0]}" for r, _, m in FAULTS])
def test_a_fault_is_caught_by_the_check_that_names_it(role, component, message):
    with pytest.raises(AssertionError, match=f"^{message}"):
        check_component(role, component)


def test_every_role_has_a_fault_above():
    assert {role for role, _, _ in FAULTS} == set(ROLES)


@pytest.mark.parametrize(
    ("role", "component"),
    [
        ("precond", "none"),
        ("preconditioner", "diagnal"),
        ("preconditioner", {"type": "lbfgs", "pairs": 0}),
        ("start", {}),
    ],
)
def test_a_bad_name_or_parameter_is_no_failed_check(role, component):
    with pytest.raises(pensdpy.ConfigError):
        check_component(role, component)


def test_the_checks_need_no_test_tools_and_no_assert_statement():
    code = """
import sys, types
sys.modules.update(hypothesis=None, pytest=None)
import pensdpy.testing as kit
print(kit.check_component("line_search", "armijo")[-1])
for attempt in (
    lambda: kit.check_component("scalar_restriction", types.SimpleNamespace(restrict=lambda old, new: -new)),
    lambda: kit.planted_problems,
):
    try:
        attempt()
    except (AssertionError, ImportError) as error:
        print(error)
"""
    lines = subprocess.run([sys.executable, "-O", "-c", code], capture_output=True, text=True, check=True).stdout
    passed, caught, advice = lines.splitlines()
    assert (passed, caught.split(":")[0]) == ("repeats", "definite")
    assert "pip install -e '.[testing]'" in advice
