import numpy as np
import pytest
import scipy.sparse as sp

from pensdpy import Problem
from pensdpy.problems.generators import lovasz_theta, lyapunov, max_cut, planted, truss


def mixed_block(n=60, seed=0):
    """One large block with full, low-rank, diagonal and single-entry matrices, so that it needs every formula."""
    random = np.random.default_rng(seed)
    full = [M + M.T for M in random.standard_normal((19, n, n))]
    low_rank = [
        V @ np.diag([1, -1, 2][: V.shape[1]]) @ V.T for V in (random.integers(-3, 4, (n, r)) for r in (1, 2, 3))
    ]
    single = [sp.coo_array(([1.0, 1.0], ([i, j], [j, i])), (n, n)) for i, j in random.integers(n, size=(20, 2))]
    matrices = [*single[:10], *low_rank, np.ones((n, n)), *full, np.diag(random.standard_normal(n)), *single[10:]]
    return Problem(np.ones(len(matrices)), [[-np.eye(n), *matrices]])


def with_rows(lengths, variables=90):
    """Inequalities with these numbers of entries, beside small blocks and two equalities."""
    base, random = planted(variables, [3] * 30, equalities=2, variables_per_block=5), np.random.default_rng(1)
    B = np.array([random.permutation(random.standard_normal(variables) * (np.arange(variables) < k)) for k in lengths])
    return Problem(base.objective, base.blocks, (B, np.ones(len(B))), base.equalities)


STRUCTURES = {
    "batched": lambda: planted(25, (1, 1, 2, 5, 5, 5, 9, 17, 48), inequalities=5, equalities=2),
    "uneven_blocks": lambda: planted(40, [4] * 25, density=0.1, variables_per_block=19),
    "large_dense": lambda: planted(20, (49, 65, 3), inequalities=3),
    "every_formula": mixed_block,
    "sparse_factor": lambda: max_cut(101, 0.02),
    "sparse_data_dense_factor": lambda: max_cut(101, 0.1),
    "single_entries": lambda: lovasz_theta(20, 0.3),
    "rank_two": lambda: lyapunov(7),
    "rank_one": lambda: truss(4, 3, loads=2),
    "long_rows": lambda: with_rows([90, 2, 70, 0, 1, 64, 65] + [80] * 260),
    "rows_only": lambda: planted(12, (), inequalities=9, equalities=3),
    "constant_block": lambda: Problem([1, 1, 1], [{0: -np.eye(2)}, {2: np.eye(2)}, {0: -np.eye(3)}, {0: -np.eye(50)}]),
}


@pytest.fixture(params=list(STRUCTURES), scope="session")
def structure(request):
    """Problems that between them reach every storage, factor and assembly formula."""
    return STRUCTURES[request.param]()


@pytest.fixture(scope="session")
def structures():
    return {name: build() for name, build in STRUCTURES.items()}


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def close():
    """Equality to rounding, relative to the largest expected entry."""

    def compare(found, expected, tolerance=1e-11):
        found = found.toarray() if sp.issparse(found) else found
        assert np.shape(found) == np.shape(expected)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=1e-30))

    return compare
