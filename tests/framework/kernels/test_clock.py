"""Kernels that could outlast the time limit look at the clock, or decline."""

import scipy.sparse as sp

import pensdpy
from pensdpy.kernels import dependence, groups
from pensdpy.problems.generators import planted
from pensdpy.state import ledger


def test_the_search_for_a_first_penalty_ends_at_the_time_limit(monkeypatch):
    clock, factor = [0.0], groups.Group.factor
    monkeypatch.setattr(ledger, "perf_counter", lambda: clock[-1])
    monkeypatch.setattr(groups.Group, "factor", lambda *arguments: clock.append(6.0) or factor(*arguments))
    result = pensdpy.solve(planted(), "pensdp", time_limit=5, **{"start.penalty": 1e-9})
    assert (result.status, clock) == ("time_limit", [0, 6])


def test_the_search_for_dependent_columns_declines_a_factor_that_fills_in(monkeypatch):
    M = sp.random_array((2400, 800), density=0.005, random_state=0, format="csc")
    M = sp.hstack([M, M[:, [0]]]).tocoo()
    monkeypatch.setattr(dependence, "PEELING_ROUNDS", 0)
    assert len(dependence.dependent_columns(M.row, M.col, M.data, 801)[0]) == 1
    for most in (1e7, 1e4):  # by the fill-reducing order, and by the band order alone
        monkeypatch.setattr(dependence, "MOST_WORK", most)
        assert len(dependence.dependent_columns(M.row, M.col, M.data, 801)[0]) == 0
