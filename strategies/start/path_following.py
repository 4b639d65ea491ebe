"""The start by primal-dual path following."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pensdpy.errors import PairingError, require
from pensdpy.method import Method
from pensdpy.model import Iterate, Multipliers
from pensdpy.problems.arrays import Array
from pensdpy.registry import name_of, register
from pensdpy.run import Run
from pensdpy.strategies.hessian import FiniteDifference
from pensdpy.strategies.start.central_path import PathPoint, centre, predictor_corrector
from pensdpy.strategies.start.cold import multiplier_sizes, safe_penalty
from pensdpy.strategies.start.repair import repaired
from pensdpy.strategies.start.warm import resume

NEARLY = 1e-4
LOST = 1e-2
FARTHER = 1e10


@register("start", "path_following")
@dataclass(frozen=True)
class PathFollowing:
    """Mehrotra's predictor-corrector steps on (p I - A(x)) W = mu I, driving p and mu to zero.

    It shares the method's Hessian and Newton solver, and hands over at the tolerance or when it stalls.
    """

    max_steps: int = 150
    patience: int = 5
    """Steps without progress before handing over."""
    centring_steps: int = 2
    """Extra steps once the tolerance is met. Off the path, x and U are only as accurate as the gap's square root."""

    def __post_init__(self) -> None:
        require(self.max_steps >= 0, "max_steps must not be negative")
        require(self.centring_steps >= 0, "centring_steps must not be negative")
        require(self.patience > 0, "patience must be positive")

    def check(self, method: Method) -> None:
        if isinstance(method.hessian, FiniteDifference):
            raise PairingError(
                f"start {name_of(self)!r} has no gradient for hessian 'finite_difference' to take differences of. "
                "Choose hessian assembled or implicit, or start scaled"
            )

    def begin(self, run: Run) -> Iterate | None:
        with run.ledger.phase("path_following"):
            progress = self._follow(1.0, run)
            if progress.error > LOST and progress.idle >= self.patience:
                # A path that starts below the size of the solution creeps along the boundary.
                run.ledger.note("path following stalled early, and began again from much farther inside")
                progress = min(progress, self._follow(FARTHER, run), key=lambda path: path.error)
            if progress.best is None:
                return None
            if not run.scores.solved:
                run.ledger.note(f"path following stalled at an error of {progress.error:.1e}; the outer loop took over")
            return resume(*progress.best, progress.error, run)

    def _follow(self, distance: float, run: Run) -> "_Progress":
        progress = _Progress()
        with suppress(np.linalg.LinAlgError):
            point = progress.record(_far_inside(distance, run), run)
            for _ in range(self.max_steps):
                if run.scores.solved or progress.idle >= self.patience:
                    break
                point = progress.record(predictor_corrector(point, run), run)
            for _ in range(self.centring_steps if run.scores.solved else 0):
                point = progress.record(centre(point, run), run)
        return progress


class _Progress:
    """The best point of this path, and the steps since anything that matters last fell."""

    def __init__(self) -> None:
        self.best: tuple[Array, Multipliers] | None = None
        self.error, self.idle, self._lowest = np.inf, 0, np.full(4, np.inf)

    def record(self, point: PathPoint, run: Run) -> PathPoint:
        score = run.scores.offer(point.x, point.y, shift=point.p)
        if max(score.complementarity, score.primal_error) <= run.scores.tolerance < run.scores.best.error < NEARLY:
            run.scores.offer(point.x, repaired(point.y, run), shift=point.p, definite=False)
        run.ledger.report(score.objective, score.error, point.p)
        if score.error < self.error:
            self.best, self.error = (point.x, point.y), score.error
        # Each of mu, p and the residual counts while the error that it causes is among the largest.
        caused = np.array([score.error, score.complementarity, score.primal_error, score.dual_error])
        causes = [score.error, point.mu, point.p, score.dual_error]
        now = np.where(caused > 0.1 * min(score.error, 1.0), causes, np.inf)
        enough = 0.9 if score.error < 1e-2 else 0.99  # early steps may be short for a long while
        self.idle = 0 if (now < enough * self._lowest).any() else self.idle + 1
        self._lowest = np.minimum(self._lowest, now)
        return point


def _far_inside(distance: float, run: Run) -> PathPoint:
    model = run.model
    x, (of_blocks, of_rows) = np.zeros(model.variables), multiplier_sizes(model)
    norms = [group.norms[2].max(initial=0.0) for group in model.groups]
    p = 100 * distance * max(safe_penalty(model, x, 1.0), *norms, abs(model.rows.data).max(initial=0.0))
    sizes = [group.size * mu.max() for group, mu in zip(model.groups, of_blocks, strict=True)]
    mu = 10 * distance * max([*sizes, of_rows.max(initial=1.0)])
    y = Multipliers([g.identity(mu) for g in model.groups], np.full(model.inequalities, mu), np.zeros(model.equalities))
    return PathPoint.at(model, x, p, y)
