"""The pattern of a sparse Cholesky factor, for those who want the graph and no numbers."""

import scipy.sparse as sp

from pensdpy.kernels.factors import Elimination, structure
from pensdpy.problems.arrays import Indices


def filled_pattern(pattern: sp.csr_array, room: int) -> tuple[Indices, Indices, Indices] | None:
    """A fill-reducing order of a symmetric pattern, and the start and the rows of each column of its factor.

    The rows are places in that order, ascending and below the diagonal. None if there are more than `room` of them.
    """
    found = Elimination.analyse(*structure(pattern), room)
    return None if found is None else (found.order, *found.columns)
