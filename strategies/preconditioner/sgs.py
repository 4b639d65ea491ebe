"""The symmetric Gauss-Seidel preconditioner."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from pensdpy.kernels import dense
from pensdpy.kernels.factors import structure
from pensdpy.kernels.native import loops
from pensdpy.problems.arrays import Array
from pensdpy.protocols import Solve
from pensdpy.registry import register
from pensdpy.run import Run
from pensdpy.strategies.preconditioner.diagonal import unit_diagonal
from pensdpy.system import NewtonSystem


@register("preconditioner", "sgs")
@dataclass(frozen=True)
class Sgs:
    """M = (D + L) D^-1 (D + L)' for H = L + D + L'."""

    needs: ClassVar[frozenset[str]] = frozenset({"matrix"})

    def build(self, system: NewtonSystem, run: Run) -> Solve:
        if not system.is_sparse:
            root = np.sqrt(system.diagonal())
            factor = system.triangle() / root[:, None]
            np.fill_diagonal(factor, root)
            return lambda r: dense.cholesky_solve(factor, r)
        (s, H), ones = unit_diagonal(system), np.ones(system.size)
        triangles = [(*structure(part), part.data) for part in (sp.tril(H, -1, "csr"), sp.triu(H, 1, "csr"))]

        def sweep(r: Array) -> Array:
            z = s * r
            for backward, triangle in enumerate(triangles):
                loops().sparse_substitute(system.size, *triangle, ones, backward, z)
            return s * z

        return sweep
