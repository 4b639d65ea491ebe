"""The start by alternating steps on the quadratic penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pensdpy.errors import require
from pensdpy.model import Iterate, Model, Multipliers
from pensdpy.problems.arrays import Array, largest, offsets
from pensdpy.protocols import Solve
from pensdpy.registry import register
from pensdpy.run import Run
from pensdpy.scores import Score
from pensdpy.strategies.start.anderson import Anderson
from pensdpy.strategies.start.projection import Projector
from pensdpy.strategies.start.warm import resume

SCORE_EVERY = 10
TREND = 60  # steps over which the rate of convergence is judged
BALANCE_AT = frozenset(5 * 2**k for k in range(20))


@register("start", "alternating")
@dataclass(frozen=True)
class Alternating:
    """The boundary-point method (Povh, Rendl and Wiegele) with Anderson's acceleration over `memory` steps.

    A step costs one eigendecomposition and one solve with the fixed matrix A*A. It hands over at the tolerance, or as
    soon as its rate shows that `max_steps` will not get there.
    """

    max_steps: int = 2000
    memory: int = 10

    def __post_init__(self) -> None:
        require(self.max_steps > 0, "max_steps must be positive")
        require(self.memory >= 0, "memory must not be negative")

    def begin(self, run: Run) -> Iterate | None:
        with run.ledger.phase("alternating"):
            splitting = _Splitting(run)
            anderson, V = Anderson(self.memory, splitting.length), np.zeros(splitting.length)
            sizes: list[float] = []
            for step in range(1, self.max_steps + 1):
                run.ledger.count("alternating_steps")
                run.ledger.checkpoint()
                x, U, plain = splitting.step(V, 0.1 * (sizes[-1] if sizes else np.inf))
                F = plain - V
                sizes.append(float(np.linalg.norm(F)))
                if step % SCORE_EVERY == 0 or step == self.max_steps:
                    score = splitting.score(x, U, sizes[-1])
                    run.ledger.report(score.objective, score.error, splitting.p)
                    if run.scores.solved or self._hopeless(sizes, score.error / run.method.tolerance):
                        break
                if step in BALANCE_AT and (balanced := splitting.balance(V, U)) is not None:
                    V = balanced
                    anderson.forget()
                else:
                    V = anderson.next(plain, F, sizes[-1])
            if not run.scores.solved:
                run.ledger.note(
                    f"alternating steps were too slow, and ended at an error of {run.scores.best.error:.1e}"
                )
            best = run.scores.best_point
            return best and resume(*best, run.scores.best.error, run, penalty=1.0)

    def _hopeless(self, sizes: list[float], to_gain: float) -> bool:
        if len(sizes) < 1.5 * TREND:
            return not np.isfinite(sizes[-1])
        rate = np.log(np.float64(min(sizes[:-TREND])) / min(sizes)) / TREND
        return not np.log(to_gain) <= 2 * rate * self.max_steps


class _Splitting:
    """The map V -> U + A(x)/p, where U is V's projection on the cone and x minimises F for the slack p (U - V).

    V is flat: each group's stack, then the inequalities and the equalities.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.model = run, run.model
        model = run.model
        self._cuts = offsets(np.array([group.count * group.size**2 for group in model.groups], np.int64))
        self.length = int(self._cuts[-1]) + len(model.bound)
        self._projectors, self._solve = [Projector() for _ in model.groups], _gram_solver(model)
        constant = self._values(np.zeros(model.variables), 1.0)
        self._offset = model.adjoint(self._parts(constant))
        least_multiplier = np.sqrt(model.f @ self._solve(model.f))
        # A NumPy number, so that dividing by it cannot raise after an underflow.
        self.p = (np.linalg.norm(constant) or 1.0) / (least_multiplier or 1.0) / np.sqrt(model.order or 1)

    def step(self, V: Array, allowed: float) -> tuple[Array, Array, Array]:
        """x, U to the `allowed` error, and the next V."""
        model, U, given = self.model, np.empty(self.length), self._parts(V)
        y = self._parts(U)
        with self.run.ledger.timed("projection"):
            for projector, source, target in zip(self._projectors, given.U, y.U, strict=True):
                target[:] = projector.project(source, allowed / np.sqrt(len(y.U)))
        y.u[:], y.v[:] = np.maximum(given.u, 0), given.v
        x = -self._solve(self._offset + self.p * (model.f + 2 * model.adjoint(y) - model.adjoint(given)))
        following = self._values(x / self.p, 1 / self.p)
        following += U
        return x, U, following

    def balance(self, V: Array, U: Array) -> Array | None:
        """Change p so that multiplier and slack weigh the same in V, and return that V; None if they nearly do."""
        slack = U - V
        ratio = float(np.clip(np.linalg.norm(slack) / np.linalg.norm(U), 1e-2, 1e2))
        if not abs(np.log(ratio)) > 0.3:
            return None
        self.p *= ratio
        return U - slack / ratio

    def score(self, x: Array, U: Array, residual: float) -> Score:
        scores, y = self.run.scores, self._parts(U)
        score = scores.offer(x, y, shift=self.p * residual, definite=False)
        # The violation lags behind the other errors. Where I is some A[d], it can be traded for a small gap.
        if max(score.dual_error, score.gap) <= scores.tolerance < score.primal_error and self._inward is not None:
            top = self.model.violation(x)
            score = min(score, scores.offer(x - top * self._inward, y, definite=False), key=lambda s: s.error)
        return score

    @cached_property
    def _inward(self) -> Array | None:
        model = self.model
        ones = Multipliers(
            [g.identity() for g in model.groups], np.ones(model.inequalities), np.zeros(model.equalities)
        )
        d = self._solve(model.adjoint(ones))
        wanted = np.concatenate([part.ravel() for part in (*ones.U, ones.u, ones.v)])
        return d if largest(self._values(d, 0.0) - wanted) < 1e-6 else None

    def _parts(self, flat: Array) -> Multipliers:
        groups, cuts = self.model.groups, self._cuts
        stacks = [flat[cuts[k] : cuts[k + 1]].reshape(group.shape) for k, group in enumerate(groups)]
        return Multipliers(stacks, *self.model.split(flat[cuts[-1] :]))

    def _values(self, x: Array, constant: float) -> Array:
        model = self.model
        blocks = (group.dense(group.combine(x, constant)).ravel() for group in model.groups)
        return np.concatenate([*blocks, model.rows @ x - constant * model.bound])


def gram_pairs(model: Model) -> float:
    """How many pairs of different variables share a position of a block or a row: the cost of A*A."""
    blocks = model.problem.blocks
    shared = np.r_[np.bincount(blocks.positions[0][blocks.matrix > 0]), np.diff(model.rows.indptr)]
    return float(shared @ (shared - 1.0)) / 2


def _gram_solver(model: Model) -> Solve:
    blocks = model.problem.blocks
    own = blocks.matrix > 0
    values = (blocks.value * np.where(blocks.row == blocks.column, 1, np.sqrt(2)))[own]
    places = np.unique(blocks.positions[0][own], return_inverse=True)[1]
    shape = (places.max(initial=0) + 1, model.variables)
    M = sp.vstack([sp.csr_array((values, (places, blocks.matrix[own] - 1)), shape), model.rows], format="csr")
    gram = sp.csc_array(M.T @ M)
    diagonal = np.where(gram.diagonal() > 0, gram.diagonal(), 1.0)
    if gram.nnz == np.count_nonzero(gram.diagonal()):
        return lambda rhs: rhs / diagonal
    from pensdpy.kernels.superlu import factorise

    if (lu := factorise(gram + sp.diags_array(diagonal * (1 + 1e-13) - gram.diagonal()))) is None:
        raise np.linalg.LinAlgError("A*A could not be factorised")
    return lu.solve
