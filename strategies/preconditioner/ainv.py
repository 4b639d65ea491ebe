"""The approximate-inverse preconditioner."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from pensdpy.errors import require
from pensdpy.kernels.factors import structure
from pensdpy.kernels.native import loops
from pensdpy.protocols import Solve
from pensdpy.registry import register
from pensdpy.run import Run
from pensdpy.strategies.preconditioner.diagonal import unit_diagonal
from pensdpy.system import NewtonSystem


@register("preconditioner", "ainv")
@dataclass(frozen=True)
class Ainv:
    """M^-1 = Z'Z, whose rows are unit vectors made H-orthonormal (stabilised AINV; Benzi, Cullum and Tůma).

    H is scaled to a unit diagonal. A row keeps its `entries` largest entries above `drop`.
    """

    drop: float = 0.05
    entries: int = 30
    needs: ClassVar[frozenset[str]] = frozenset({"matrix"})

    def __post_init__(self) -> None:
        require(0 <= self.drop < 1, "drop must lie in [0, 1)")
        require(self.entries > 0, "entries must be positive")

    def build(self, system: NewtonSystem, run: Run) -> Solve:
        (s, H), m = unit_diagonal(system), system.size
        most = min(self.entries, m)
        start, index, value = np.empty(m + 1, np.int64), np.empty(m * most, np.int64), np.empty(m * most)
        loops().approximate_inverse(m, *structure(H), H.data, self.drop, most, start, index, value, np.empty(2 * m))
        Z = sp.csr_array((value[: start[m]], index[: start[m]], start), (m, m)) @ sp.diags_array(s)
        transposed = Z.T.tocsr()
        return lambda r: transposed @ (Z @ r)
