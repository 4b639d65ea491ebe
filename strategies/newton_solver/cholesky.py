"""The direct solver."""

import importlib.util
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import scipy.sparse as sp

from pensdpy.costs import cholesky_fits
from pensdpy.errors import require
from pensdpy.kernels import dense
from pensdpy.kernels.threads import hold_new_pools
from pensdpy.problems.arrays import Array
from pensdpy.problems.memory import gigabytes, memory_limit
from pensdpy.protocols import Solve
from pensdpy.registry import register
from pensdpy.run import Run
from pensdpy.system import NewtonSystem

FIRST_SHIFT = 1e-15
BORDER_REFINEMENTS = 6
GET_CHOLMOD = "install SuiteSparse (on Debian, libsuitesparse-dev) and then pensdpy's extra 'cholmod'"


def has_cholmod() -> bool:
    return importlib.util.find_spec("sksparse") is not None


@register("newton_solver", "cholesky")
@dataclass(frozen=True)
class Cholesky:
    """Factorises H + s diag(H), where s is 0 or else the first of 1e-15, 1e-14, ... that works.

    `auto` takes LAPACK for a dense Hessian, and for a sparse one CHOLMOD or, without it, SuperLU.
    """

    backend: Literal["auto", "lapack", "cholmod", "superlu"] = "auto"
    needs: ClassVar[frozenset[str]] = frozenset({"matrix"})

    def __post_init__(self) -> None:
        require(self.backend != "cholmod" or has_cholmod(), f"CHOLMOD is not installed: {GET_CHOLMOD}")

    def prepare(self, system: NewtonSystem, run: Run) -> Solve:
        if self.backend != "auto" and system.is_sparse == (self.backend == "lapack"):
            system = replace(system, storage="dense" if self.backend == "lapack" else "sparse")
        if not cholesky_fits(run.model, "dense" if self.backend == "lapack" else system.storage):
            raise MemoryError(
                f"a Hessian of {system.size} variables and its factor do not fit in {gigabytes(memory_limit())}; "
                "the preset pensdp-cg stores neither"
            )
        if self.backend == "lapack" or (bordered := system.bordered()) is None:
            return Factorised(self._factorise(system, run))
        core, V = bordered
        run.ledger.note(f"Cholesky: {V.shape[1]} long rows are kept out of the factor")
        return Factorised(_with_border(core, self._factorise(core, run), V))

    def _factorise(self, system: NewtonSystem, run: Run) -> Solve:
        upper, diagonal = system.triangle(), system.diagonal()
        backend = run.state(self, lambda: self._choose(system, run))
        # What the last system needed is a good guess, and a failed attempt costs as much as one that works.
        shift = backend.shift / 10 if backend.shift > FIRST_SHIFT else 0.0
        while shift < 1 and np.isfinite(diagonal).all():
            run.ledger.checkpoint()
            run.ledger.count("factorisations")
            with run.ledger.timed("factorisation"):
                solve = backend.factorise(upper, diagonal * (1 + shift))
            if solve is not None:
                backend.shift = shift
                return solve
            shift = max(10 * shift, FIRST_SHIFT)
        raise np.linalg.LinAlgError("the Hessian could not be factorised")

    def _choose(self, system: NewtonSystem, run: Run) -> "_Lapack | _Cholmod | _SuperLu":
        if not system.is_sparse:
            run.ledger.note("Cholesky: dense, by LAPACK")
            return _Lapack()
        if self.backend != "superlu" and has_cholmod():
            try:
                backend = _Cholmod(system.triangle())
            except ImportError as error:
                run.ledger.note(f"CHOLMOD does not load: {error}")
            else:
                run.ledger.note("Cholesky: sparse, by CHOLMOD")
                return backend
        hint = "" if self.backend == "superlu" else f"; for the faster CHOLMOD, {GET_CHOLMOD}"
        run.ledger.note(f"Cholesky: sparse, by SuperLU{hint}")
        return _SuperLu(system.triangle())


@dataclass(frozen=True)
class Factorised:
    """A `Solve` that also takes a matrix of right-hand sides."""

    solve: Solve

    def __call__(self, rhs: Array) -> Array:
        return self.solve(rhs)


class _Lapack:
    shift = 0.0

    def factorise(self, upper: Array, diagonal: Array) -> Solve | None:
        factor = dense.cholesky(upper, diagonal)
        return None if factor is None else lambda rhs: dense.cholesky_solve(factor, rhs)


class _Cholmod:
    """Analyses the pattern once."""

    shift = 0.0

    def __init__(self, upper: sp.csr_array) -> None:
        from sksparse import cholmod

        hold_new_pools()
        self._lower = sp.csc_matrix(upper.T)
        self._analysis, self._failure = cholmod.analyze(self._lower), cholmod.CholmodNotPositiveDefiniteError

    def factorise(self, upper: sp.csr_array, diagonal: Array) -> Solve | None:
        self._lower.data = _with_diagonal(upper, diagonal)
        try:
            factor = self._analysis.cholesky(self._lower)
        except self._failure:
            return None
        return factor if (factor.D() > 0).all() else None  # the L D L' form accepts negative pivots


class _SuperLu:
    """Orders the pattern once."""

    shift = 0.0

    def __init__(self, upper: sp.csr_array) -> None:
        from pensdpy.kernels.superlu import fill_reducing_order

        places = sp.csr_array((np.arange(1, upper.nnz + 1), upper.indices, upper.indptr), upper.shape)
        places = sp.csr_array(places + sp.triu(places, 1).T)
        self._order = fill_reducing_order(places)
        self._places: Any = places[self._order][:, self._order].tocsc()
        self._back = np.argsort(self._order)

    def factorise(self, upper: sp.csr_array, diagonal: Array) -> Solve | None:
        from pensdpy.kernels.superlu import factorise

        values = _with_diagonal(upper, diagonal)[self._places.data - 1]
        lu = factorise(sp.csc_array((values, self._places.indices, self._places.indptr), upper.shape), ordered=True)
        if lu is None or not (lu.U.diagonal() > 0).all():
            return None
        return lambda rhs: lu.solve(rhs[self._order])[self._back]


def _with_border(core: NewtonSystem, solve: Solve, V: Array) -> Solve:
    """Woodbury's formula for H0 + V V'. It loses digits where V is large, which refinement wins back."""
    solved = solve(V)
    capacity = np.linalg.pinv(np.eye(V.shape[1]) + V.T @ solved, rcond=0.0, hermitian=True)

    def refined(rhs: Array) -> Array:
        d, residual, size = 0 * rhs, rhs, np.inf
        for _ in range(BORDER_REFINEMENTS):
            better = d + solve(residual - V @ (capacity @ (solved.T @ residual)))
            residual = rhs - core.assembled_times(better) - V @ (V.T @ better)
            if not np.linalg.norm(residual) < 0.5 * size:
                break
            d, size = better, float(np.linalg.norm(residual))
        return d

    return refined


def _with_diagonal(upper: sp.csr_array, diagonal: Array) -> Array:
    values = upper.data.copy()
    values[upper.indptr[:-1]] = diagonal
    return values
