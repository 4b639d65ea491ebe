"""The start by primal-dual path following."""

from dataclasses import dataclass

import numpy as np

from pensdpy.errors import PairingError, require
from pensdpy.method import Method
from pensdpy.model import Iterate, Multipliers
from pensdpy.registry import name_of, register
from pensdpy.run import Run
from pensdpy.strategies.hessian import FiniteDifference
from pensdpy.strategies.start.central_path import PathPoint, predictor_corrector
from pensdpy.strategies.start.cold import multiplier_sizes, safe_penalty
from pensdpy.strategies.start.warm import resume


@register("start", "path_following")
@dataclass(frozen=True)
class PathFollowing:
    """Mehrotra's predictor-corrector steps on (p I - A(x)) W = mu I, driving p and mu to zero.

    It shares the method's Hessian and Newton solver, and hands over at the tolerance or when it stalls.
    """

    max_steps: int = 150
    patience: int = 5
    """Steps without progress before handing over."""

    def __post_init__(self) -> None:
        require(self.max_steps >= 0, "max_steps must not be negative")
        require(self.patience > 0, "patience must be positive")

    def check(self, method: Method) -> None:
        if isinstance(method.hessian, FiniteDifference):
            raise PairingError(
                f"start {name_of(self)!r} has no gradient for hessian 'finite_difference' to take differences of. "
                "Choose hessian assembled or implicit, or start scaled"
            )

    def begin(self, run: Run) -> Iterate | None:
        with run.ledger.phase("path_following"):
            point: PathPoint | None = _far_inside(run)
            best, lowest, idle, record = None, np.inf, 0, np.full(4, np.inf)
            for step in range(self.max_steps + 1):
                if point is None:
                    break
                score = run.scores.offer(point.x, point.y, shift=point.p)
                run.ledger.report(score.objective, score.error, point.p)
                if best is None or score.error < lowest:
                    best, lowest = (point.x, point.y, point.p, point.mu), score.error
                # Each of mu, p and the residual is progress while the error it causes still matters.
                causes = np.array([score.error, score.complementarity, score.primal_error, score.dual_error])
                matters = causes > 0.1 * min(score.error, 1.0)
                progress = np.where(matters, [score.error, point.mu, point.p, score.dual_error], np.inf)
                idle, record = 0 if (progress < 0.9 * record).any() else idle + 1, np.minimum(record, progress)
                if run.scores.solved or idle >= self.patience or step == self.max_steps:
                    break
                point = predictor_corrector(point, run)
            if best is None:
                return None
            x, y, p, mu = best
            if not run.scores.solved:
                run.ledger.note(f"path following stalled at an error of {lowest:.1e}; the outer loop took over")
            trace = sum(float(np.einsum("kii->", U)) for U in y.U) + y.u.sum()
            return resume(x, y, lowest, run, max(2 * p, 100 * mu * run.model.order / (trace or 1.0), 1e-12))


def _far_inside(run: Run) -> PathPoint | None:
    model = run.model
    x, (of_blocks, of_rows) = np.zeros(model.variables), multiplier_sizes(model)
    norms = [group.norms[2].max(initial=0.0) for group in model.groups]
    p = 10 * max(safe_penalty(model, x, 1.0), *norms, abs(model.rows.data).max(initial=0.0))
    sizes = [group.size * mu.max() for group, mu in zip(model.groups, of_blocks, strict=True)]
    mu = 10 * max([*sizes, of_rows.max(initial=1.0)])
    y = Multipliers([g.identity(mu) for g in model.groups], np.full(model.inequalities, mu), np.zeros(model.equalities))
    return PathPoint.at(model, x, p, y)
