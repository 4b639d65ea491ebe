import ctypes
import ctypes.util
import threading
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


def test_each_thread_gets_its_own_openmp_back_after_overlapping_solves():
    openmp = ctypes.CDLL(ctypes.util.find_library("gomp") or pytest.skip("there is no OpenMP library"))
    threads._loaded_pools.cache_clear()  # this library came without an import
    entered, left = threading.Event(), threading.Event()

    def settings():
        return openmp.omp_get_max_threads(), openmp.omp_get_max_active_levels()

    def outlasting():
        openmp.omp_set_num_threads(5)
        with one_pool(None):
            entered.set()
            assert left.wait(60)
            during = openmp.omp_get_max_threads()
        return during, openmp.omp_get_max_threads()

    with threadpool_limits(3, "openmp"), ThreadPoolExecutor(1) as pool:
        own = settings()
        with one_pool(None):
            other = pool.submit(outlasting)
            assert entered.wait(60)
        left.set()
        assert other.result(60) == (1, 5)
        assert settings() == own
