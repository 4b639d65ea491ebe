"""The start from an earlier solution."""

from dataclasses import dataclass, field

import numpy as np

from pensdpy.errors import ConfigError, require
from pensdpy.model import Iterate, Multipliers
from pensdpy.problems import Solution, read_solution
from pensdpy.problems.arrays import Array
from pensdpy.registry import register
from pensdpy.run import Run
from pensdpy.strategies.start.cold import safe_penalty


@register("start", "warm")
@dataclass(frozen=True)
class Warm:
    """x and the multipliers of a `solution`, or of a solution `file`, for this problem or one of the same shape."""

    solution: Solution | None = field(default=None, repr=False)
    file: str | None = None

    def __post_init__(self) -> None:
        require((self.solution is None) != (self.file is None), "give either solution or file")

    def begin(self, run: Run) -> Iterate | None:
        model, problem = run.model, run.presolved.original
        given = self.solution or read_solution(str(self.file), problem)
        given.check_fits(problem)
        x, u, v = (np.array(part, np.float64) for part in (given.x, given.u, given.v))
        if not all(np.isfinite(part).all() for part in (x, given.packed(), u, v)):
            raise ConfigError("the warm start holds a NaN or an infinity")
        reduced = run.presolved.reduce(Solution(x, given.U, u, v))
        y = model.to_multipliers(reduced)
        y = Multipliers([(U + U.transpose(0, 2, 1)) / 2 for U in y.U], y.u, y.v)
        return resume(reduced.x, y, run.scores.offer(reduced.x, y, definite=False).error, run)


def resume(x: Array, y: Multipliers, error: float, run: Run, penalty: float = 0.0) -> Iterate:
    """An iterate from a point with this error.

    The penalty multiplies U, so a direction in which U is zero could never become active. Hence U moves off the
    boundary of its cone in step with the error. A p near the error itself would make Newton's method crawl.
    """
    model, run.start_error = run.model, error
    if run.method.stopping.verdict(run) is not None:
        return Iterate(x, y, 1.0)  # the loop will end before it looks at this
    margin = min(error, 1.0) * 1e-3 * (y.size() or 1.0)
    U = [
        block + group.identity(2 * group.dense_deficit(block, np.ones(group.count), margin / 2))
        for group, block in zip(model.groups, y.U, strict=True)
    ]
    p = safe_penalty(model, x, penalty or min(1.0, 30 * np.sqrt(max(error, run.method.tolerance))))
    return Iterate(x, Multipliers(U, np.maximum(y.u, 0) + margin, y.v), p)
