import os

import pytest

import pensdpy
from pensdpy.problems.generators import planted_optimum
from pensdpy.testing import assert_kkt


@pytest.fixture(scope="session")
def solved():
    """Solves with a changed preset, and returns the result once dense formulas confirm that it is optimal."""

    def solve(problem, preset="pensdp", /, tolerance=1e-5, **overrides):
        result = pensdpy.solve(problem, preset, tolerance=tolerance, **overrides)
        assert result.status == "optimal", result.message
        assert_kkt(problem, result, 1.1 * tolerance)
        return result

    return solve


@pytest.fixture(scope="session")
def mixed():
    """A problem with every kind of constraint, and its optimum."""
    return planted_optimum(16, (8, 4, 4), inequalities=6, equalities=2, seed=1)


@pytest.fixture
def little_memory(monkeypatch):
    """A machine with 400 kB, which holds no Hessian of over 230 variables."""
    real = os.sysconf
    monkeypatch.setattr(
        os, "sysconf", lambda name: {"SC_PHYS_PAGES": 100, "SC_PAGE_SIZE": 4000}.get(name) or real(name)
    )
