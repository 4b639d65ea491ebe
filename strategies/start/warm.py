"""The start from an earlier solution."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pensdpy.strategies.first_points import resume
from pensdpy.toolkit import (
    Array,
    Candidate,
    ConfigError,
    Factored,
    Iterate,
    Multipliers,
    Run,
    Solution,
    read_solution,
    register,
    require,
)


@register("start", "warm")
@dataclass(frozen=True)
class Warm:
    """x and the multipliers of a `solution`, or of a solution `file`, for this problem or one of the same shape."""

    solution: Solution | None = field(default=None, repr=False)
    file: str | None = None

    def __post_init__(self) -> None:
        require((self.solution is None) != (self.file is None), "give either solution or file")

    def begin(self, run: Run) -> Iterate | None:
        x, y = self.point(run)
        return resume(Candidate(x, y, run.scores.offer(x, y, definite=False).error), run)

    def point(self, run: Run) -> tuple[Array, Multipliers]:
        """The solution as a point of the model. A factor stays one."""
        problem = run.problem
        given = self.solution or read_solution(str(self.file), problem)
        given.check_fits(problem)
        x, u, v = (np.array(part, np.float64) for part in (given.x, given.u, given.v))
        if not all(np.isfinite(part).all() for part in (x, u, v, *_numbers(given))):
            raise ConfigError("the warm start holds a NaN or an infinity")
        x, y = run.to_model(Solution(x, given.U, u, v))
        stacks: list[Any] = [U if isinstance(U, Factored) else (U + U.transpose(0, 2, 1)) / 2 for U in y.held]
        return x, Multipliers(stacks, y.u, y.v)


def _numbers(solution: Solution) -> Iterator[Array]:
    for block in range(len(solution.U)):
        yield solution.U[block] if (R := solution.factor(block)) is None else R
