"""Low-rank matrix completion."""

import numpy as np

from pensdpy.problems.blocks import Blocks
from pensdpy.problems.generators.arguments import require_room_for_entries, require_whole, seeded
from pensdpy.problems.model import Problem


def matrix_completion(
    rows: int = 50, columns: int | None = None, rank: int = 2, oversampling: int = 10, seed: int = 0
) -> Problem:
    """The least nuclear norm of a matrix with some entries of a random M of this `rank` (Candès and Recht).

    The multiplier is [[W1, M], [M', W2]] with the least trace, and the optimal value is minus the norm. `oversampling`
    times as many entries are seen as M has degrees of freedom, or all. M is square unless `columns` is given.
    """
    columns = rows if columns is None else columns
    require_whole(1, rows=rows, columns=columns, rank=rank, oversampling=oversampling)
    n, count = rows + columns, min(oversampling * rank * (rows + columns), rows * columns)
    require_room_for_entries(n + float(count) * rank)
    random, node = seeded(seed), np.arange(n)
    left, right = random.standard_normal((rows, rank)), random.standard_normal((columns, rank))
    i, j = np.divmod(np.sort(random.choice(rows * columns, count, replace=False)), columns)
    matrix, value = np.r_[0 * node, np.arange(count) + 1], np.full(n + count, -0.5)
    blocks = Blocks.from_entries([n], 0 * matrix, matrix, np.r_[node, i], np.r_[node, rows + j], value)
    return Problem(np.einsum("ij,ij->i", left[i], right[j]), blocks, name="matrix_completion")
