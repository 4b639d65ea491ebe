"""Starts that know nothing of the solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pensdpy.certificates import without_multipliers
from pensdpy.errors import ConfigError, require
from pensdpy.model import Iterate, Model, Multipliers
from pensdpy.problems.arrays import Array, real_vector
from pensdpy.registry import register
from pensdpy.run import Run


@dataclass(frozen=True)
class _Cold:
    multiplier: float = 1.0
    """U0."""
    penalty: float = 1.0
    """P0. It is raised to twice the violation at x0 if that is more."""
    x: Sequence[float] | None = None
    """x0, in the user's variables; zero by default."""

    def __post_init__(self) -> None:
        require(0 < self.multiplier < np.inf, "multiplier must be positive and finite")
        require(0 < self.penalty < np.inf, "penalty must be positive and finite")
        if self.x is not None:
            object.__setattr__(self, "x", tuple(real_vector(self.x, "x").tolist()))

    def _iterate(self, of_blocks: Sequence[float | Array], of_rows: Array, run: Run) -> Iterate:
        model, problem = run.model, run.presolved.original
        x = np.zeros(model.variables)
        if self.x is not None:
            if len(self.x) != problem.variables:
                raise ConfigError(f"start: x has {len(self.x)} entries, the problem {problem.variables} variables")
            x = run.presolved.reduce(without_multipliers(problem, np.array(self.x))).x
        U = [group.identity(self.multiplier * mu) for group, mu in zip(model.groups, of_blocks, strict=True)]
        y = Multipliers(U, self.multiplier * of_rows, np.zeros(model.equalities))
        return Iterate(x, y, safe_penalty(model, x, self.penalty))


@register("start", "plain")
@dataclass(frozen=True)
class Plain(_Cold):
    """U = U0 I and u = U0 (AUTOINIT = 0)."""

    def begin(self, run: Run) -> Iterate | None:
        return self._iterate([1.0] * len(run.model.groups), np.ones(run.model.inequalities), run)


@register("start", "scaled")
@dataclass(frozen=True)
class Scaled(_Cold):
    """U = U0 mu I with mu = max(1, max_i (1 + |f_i|) / (1 + |A_i|)) for each block, and u likewise (AUTOINIT = 1)."""

    def begin(self, run: Run) -> Iterate | None:
        return self._iterate(*multiplier_sizes(run.model), run)


def multiplier_sizes(model: Model) -> tuple[list[Array], Array]:
    """mu for each block of each group, and for each inequality."""

    def sizes(count: int, constraint: np.ndarray, variable: np.ndarray, norm: Array) -> Array:
        mu = np.ones(count)
        np.maximum.at(mu, constraint, (1 + abs(model.f[variable])) / (1 + norm))
        return mu

    B = model.problem.inequalities.matrix.tocoo()
    return [sizes(g.count, *g.norms) for g in model.groups], sizes(model.inequalities, B.row, B.col, abs(B.data))


def safe_penalty(model: Model, x: Array, wanted: float) -> float:
    """`wanted`, or twice the largest violation at x if that is more."""
    return 2 * model.violation(x, wanted / 2)
