from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pensdpy
from pensdpy.kernels import threads
from pensdpy.kernels.threads import one_pool, prepare_for
from pensdpy.problems.generators import planted


def counts():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


@pytest.fixture
def before():
    """The pools' sizes, set to two so that a change shows."""
    with threadpool_limits(2):
        if 2 not in counts().values():
            pytest.skip("no thread pool can be controlled")
        yield counts()


def test_one_pool_gets_threads_and_only_for_large_work(before):
    with one_pool(2):
        assert set(counts().values()) == {1}
        prepare_for(1e12)
        assert sorted(counts().values()) == [1] * (len(before) - 1) + [2]
        prepare_for(1e3)
        assert set(counts().values()) == {1}
    assert counts() == before


def test_the_users_limit_is_kept(before):
    with threadpool_limits(1), one_pool(None):
        prepare_for(1e12)
        assert set(counts().values()) == {1}


def test_a_small_solve_runs_on_one_thread_and_restores_the_pools(before):
    seen = set()
    pensdpy.solve(planted(), observers=[lambda row: row.number == 1 and seen.update(counts().values())])
    assert seen == {1}
    assert counts() == before


def test_the_pools_are_restored_after_an_exception(before):
    with pytest.raises(ZeroDivisionError):
        pensdpy.solve(planted(), observers=[lambda row: 1 / 0])
    assert counts() == before


def test_solves_in_several_threads_agree_with_solves_in_turn(before):
    problems = [planted(seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        together = [result.objective for result in pool.map(pensdpy.solve, problems)]
    assert counts() == before
    assert together == pytest.approx([pensdpy.solve(problem).objective for problem in problems], rel=1e-9)


def test_the_pools_are_restored_after_ctrl_c_while_they_are_being_held(before, monkeypatch):
    def interrupted(hold=threads.hold_new_pools):
        hold()
        raise KeyboardInterrupt

    monkeypatch.setattr(threads, "hold_new_pools", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pensdpy.solve(planted())
    assert counts() == before
