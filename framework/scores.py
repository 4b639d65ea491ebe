"""Measures iterates in the user's units and keeps the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pensdpy.certificates import Proof, find_infeasibility, find_ray, without_multipliers
from pensdpy.model import Model, Multipliers
from pensdpy.problems import Problem, Solution, dimacs_errors
from pensdpy.problems.arrays import Array, largest, offsets
from pensdpy.problems.dimacs import error_scales

if TYPE_CHECKING:
    from pensdpy.presolve import Presolved

# Tiny data pass the DIMACS tests at any point, even when infeasible. So the residuals of the scaled problem count too,
# divided by this.
SCALED_SLACK = 1e3
NEGLIGIBLE = 1e-3
DIVERGED = 1e6


@dataclass(frozen=True, eq=False)
class Score:
    """Estimates of the DIMACS errors of an iterate. Where `error` is within the tolerance, it has been verified."""

    objective: float
    dual_objective: float
    dual_error: float
    primal_error: float
    gap: float
    complementarity: float
    error: float


class Scores:
    def __init__(self, model: Model, presolved: Presolved, tolerance: float) -> None:
        self.model, self.presolved, self.tolerance = model, presolved, tolerance
        self.best = Score(*[np.inf] * 7)
        self.best_point: tuple[Array, Multipliers] | None = None
        self._verified: tuple[Solution, Array] | None = None
        units, (dual, primal) = presolved.units, error_scales(presolved.original)
        own_dual, own_primal = (SCALED_SLACK * scale for scale in error_scales(model.problem))
        first = offsets(model.problem.blocks.sizes)
        of_blocks = [units.blocks[first[g.members, None] + np.arange(g.size)] for g in model.groups]
        # What an error of 1 amounts to in each of the model's quantities.
        self.residual_unit = np.minimum(dual * units.objective * units.variables, own_dual)
        self._block_unit = [np.minimum(primal * factors, own_primal) for factors in of_blocks]
        self._row_unit = model.split(np.minimum(primal * units.rows, own_primal))
        self.U_unit = [np.minimum(dual * units.objective / factors, own_dual) for factors in of_blocks]
        self.row_multiplier_unit = np.minimum(dual * units.objective / units.rows, own_dual)

    @property
    def solved(self) -> bool:
        """Whether the best iterate's errors are verified to be within the tolerance."""
        return self.best.error <= self.tolerance

    def dual_error(self, residual: Array) -> float:
        """The first DIMACS error of a residual of the dual equations, such as the gradient of F."""
        return float(np.linalg.norm(residual / self.residual_unit))

    def objective(self, x: Array) -> float:
        return float(self.model.f @ x) / self.presolved.units.objective

    def offer(self, x: Array, y: Multipliers, *, shift: float | None = None, definite: bool = True) -> Score:
        """Score an iterate, and keep it if it is the best. Raises `Proof` if it shows infeasibility or a ray.

        `shift` is a known bound on lambda_max(A(x)), and `definite` promises that y lies in its cone. Both save work.
        """
        model, scale = self.model, self.presolved.units.objective
        adjoint, (g, h) = model.adjoint(y), model.row_values(x)
        primal, dual = self.objective(x), model.dual_objective(y) / scale
        size = 1 + abs(primal) + abs(dual)
        gap = abs(primal - dual) / size
        complementarity = abs(float(x @ adjoint - y.v @ h) / scale + dual) / size
        dual_error = self.dual_error(model.f + adjoint)
        if not np.isfinite(gap + complementarity + dual_error):
            return Score(*[np.inf] * 7)
        others = max(gap, complementarity, dual_error)
        primal_error = max(np.max(g / self._row_unit[0], initial=0.0), float(np.linalg.norm(h / self._row_unit[1])))
        primal_error = max(primal_error, self._violation(x, shift, others))
        if not definite:
            dual_error = max(dual_error, self._negativity(y, max(others, primal_error)))
        error = max(others, dual_error, primal_error)
        score = self._keep(
            Score(primal, dual, dual_error, float(primal_error), gap, complementarity, float(error)), x, y
        )
        if score.error > self.tolerance and definite:
            self._look_for_proof(x, y, adjoint, dual * scale)
        return score

    def solution(self) -> tuple[Solution, Array]:
        """The best iterate in the user's terms, with its true DIMACS errors."""
        if self.best_point is None:
            return origin(self.presolved.original)
        return self._verified or self._verify(*self.best_point)

    def _violation(self, x: Array, shift: float | None, others: float) -> float:
        if shift is not None:
            bound = max((shift / unit.min() for unit in self._block_unit), default=0.0)
            if bound <= others or others > 1e3 * self.tolerance:
                return bound
        found = least = NEGLIGIBLE * min(self.tolerance, 1e-7)
        for group, unit in zip(self.model.groups, self._block_unit, strict=True):
            found = group.deficit(group.combine(-x, -1.0), unit, found)
        return found if found > least else 0.0

    def _negativity(self, y: Multipliers, others: float) -> float:
        found = least = max(others, NEGLIGIBLE * self.tolerance)
        for group, U, unit in zip(self.model.groups, y.U, self.U_unit, strict=True):
            found = group.dense_deficit(U, unit, found)
        return max(
            found if found > least else 0.0,
            float(np.max(-y.u / self.model.split(self.row_multiplier_unit)[0], initial=0.0)),
        )

    def _keep(self, score: Score, x: Array, y: Multipliers) -> Score:
        if score.error >= self.best.error and score.error > self.tolerance:
            return score
        verified = None
        if score.error <= self.tolerance:
            verified = self._verify(x, y)
            score = replace(score, error=max(score.error, largest(verified[1])))
        if score.error < self.best.error:
            self.best, self.best_point, self._verified = score, (x, y), verified
        return score

    def _verify(self, x: Array, y: Multipliers) -> tuple[Solution, Array]:
        solution = self.presolved.restore(self.model.to_solution(x, y))
        return solution, dimacs_errors(self.presolved.original, solution)

    def _look_for_proof(self, x: Array, y: Multipliers, adjoint: Array, dual: float) -> None:
        """Multipliers diverge along a certificate of infeasibility, and x along a ray."""
        model = self.model
        if dual > DIVERGED * largest(adjoint) and (proof := find_infeasibility(model, self.presolved, y)):
            raise Proof(proof, ray=False)
        if -(model.f @ x) > DIVERGED * largest(model.f) and (ray := find_ray(model, self.presolved, x)):
            raise Proof(ray, ray=True)


def origin(problem: Problem) -> tuple[Solution, Array]:
    """The answer of a solve that ended before its first iterate."""
    solution = without_multipliers(problem, np.zeros(problem.variables))
    return solution, dimacs_errors(problem, solution)
