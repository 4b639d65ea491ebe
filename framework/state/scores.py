"""Measures iterates in the user's units and keeps the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pensdpy.certificates import Proof
from pensdpy.problems import Solution, dimacs_errors
from pensdpy.problems.arrays import Array, largest, offsets
from pensdpy.problems.dimacs import error_scales, gap_rounding
from pensdpy.state.doubts import Doubts, OwnTerms
from pensdpy.state.model import Model, Multipliers
from pensdpy.state.proofs import find_infeasibility, find_ray
from pensdpy.state.reduction import Presolved

# Tiny data pass the DIMACS tests at any point, even when infeasible. So the residuals of the scaled problem count too,
# divided by this.
SCALED_SLACK = 1e3
FINEST = 1e-7  # of the scaled data: a smaller unit would make rounding rank the iterates
GRAVE = 100.0  # times the allowed share of its own terms, from which a defect rules out `optimal`
PATIENCE = 4  # iterates that may fail to lessen the doubts about one within the tolerance
HOPELESS = 100.0  # tolerances by which the restored solution misses the tests, from which more steps will not help
NEGLIGIBLE = 1e-3  # of the tolerance: a smaller violation is not measured
FAR = 1e3  # tolerances, from which a bound on the violation serves as well as its value
DIVERGED = 1e6  # an objective over its residual, from which an iterate is tried as a certificate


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


class Candidate(NamedTuple):
    """A point of the model, with its largest error."""

    x: Array
    multipliers: Multipliers
    error: float


class Scores:
    """Every iterate that may become the answer goes through `offer`."""

    def __init__(self, model: Model, presolved: Presolved, tolerance: float) -> None:
        self.model, self.presolved, self.tolerance = model, presolved, tolerance
        self.best = Score(*[np.inf] * 7)
        """The errors of the best iterate."""
        self.best_point: tuple[Array, Multipliers] | None = None
        self.best_is_definite = True
        self.verified: tuple[Solution, Array] | None = None  # the best iterate restored, and its true errors
        self.doubts = Doubts(np.inf, np.inf, np.inf)
        self.watch: Callable[[Array, Multipliers], None] | None = None  # replaces the search for certificates
        self.own_terms = OwnTerms(model, tolerance)
        self.latest = self.best
        self._nearest_x, self._dual_is_feasible = (np.inf, np.zeros(model.variables)), False
        self._rank, self._idle = (np.inf, np.inf, np.inf), 0
        units, (dual, primal) = presolved.units, error_scales(presolved.original)
        own_dual, own_primal = error_scales(model.problem)
        first = offsets(model.problem.blocks.sizes)
        of_blocks = [units.blocks[first[g.members, None] + np.arange(g.size)] for g in model.groups]
        self.residual_unit = _near(dual * units.objective * units.variables, own_dual)
        """What an error of 1 amounts to in each dual equation."""
        self._block_unit = [_near(primal * factors, own_primal) for factors in of_blocks]
        self._row_unit = model.split(_near(primal * units.rows, own_primal))
        self.U_unit = [_near(dual * units.objective / factors, own_dual) for factors in of_blocks]
        """The same for each diagonal entry of each group's multipliers."""
        self.row_multiplier_unit = _near(dual * units.objective / units.rows, own_dual)
        """The same for u and v."""
        self.objective_unit = units.objective
        self._gap_unit = min(units.objective, SCALED_SLACK)

    @property
    def optimal(self) -> bool:
        """Whether the best iterate's errors are verified to be within the tolerance."""
        return self.best.error <= self.tolerance

    @property
    def solved(self) -> bool:
        """Whether to stop: the best iterate is optimal beyond doubt, or more steps have stopped improving it."""
        if self.optimal:
            return max(self.doubts) <= 1 or self._idle >= PATIENCE
        return self.unverifiable and self._idle >= PATIENCE

    @property
    def candidate(self) -> Candidate | None:
        """The best iterate so far."""
        return self.best_point and Candidate(*self.best_point, self.best.error)

    @property
    def unverifiable(self) -> bool:
        # The presolved problem is solved, but the restored solution is far from passing the tests.
        return self.verified is not None and largest(self.verified[1]) > HOPELESS * self.tolerance

    def shown_feasible(self) -> tuple[bool, bool]:
        # Whether some iterate has met the constraints beyond doubt, and whether some has met the dual's.
        error, x = self._nearest_x
        primal = self.doubts.primal <= 1 or (error <= self.tolerance and self.own_terms.primal(x) <= 1)
        return primal, self.doubts.dual <= 1 or self._dual_is_feasible

    def allowed_violation(self, x: Array) -> float:
        """The lambda_max(A(x)), and violation of a row, that is small enough near x."""
        units = [unit.min(initial=np.inf) for unit in (*self._block_unit, *self._row_unit)]
        return min(self.tolerance * min(units), self.own_terms.allowed_violations(x).min(initial=np.inf))

    def wanted_gap(self, x: Array) -> float:
        """The duality gap of the model that is small enough near x."""
        return min(self.tolerance * (self._gap_unit + 2 * abs(float(self.model.f @ x))), self.own_terms.allowed_gap(x))

    def dual_error(self, residual: Array) -> float:
        """The first DIMACS error of a residual of the dual equations, such as the gradient of F."""
        return float(np.linalg.norm(residual / self.residual_unit))

    def objective(self, x: Array) -> float:
        """f'x in the user's units."""
        return float(self.model.f @ x) / self.objective_unit

    def offer(
        self, x: Array, y: Multipliers, *, shift: float | None = None, definite: bool = True, trusted: bool = False
    ) -> Score:
        """Score an iterate, and keep it if it is the best. Raises `Proof` if it shows infeasibility or a ray.

        `shift` is a known bound on lambda_max(A(x)), and `definite` promises that y lies in its cone. Both save work.
        With `trusted`, the bound is taken for the violation itself, and the slack is not factorised here.
        """
        model, scale = self.model, self.objective_unit
        adjoint, (g, h) = model.adjoint(y), model.row_values(x)
        primal, dual = self.objective(x), model.dual_objective(y) / scale
        size = self._gap_unit / scale + abs(primal) + abs(dual)
        gap = abs(primal - dual) / size
        complementarity = abs(float(x @ adjoint - y.v @ h) / scale + dual) / size
        dual_error = self.dual_error(model.f + adjoint)
        if not np.isfinite(gap + complementarity + dual_error):
            return Score(*[np.inf] * 7)
        others = max(gap, complementarity, dual_error)
        primal_error = max(np.max(g / self._row_unit[0], initial=0.0), float(np.linalg.norm(h / self._row_unit[1])))
        primal_error = max(primal_error, self._violation(x, shift, np.inf if trusted else others))
        if not definite:
            dual_error = max(dual_error, self._negativity(y, max(others, primal_error)))
        error = max(others, dual_error, primal_error)
        score = Score(primal, dual, dual_error, float(primal_error), gap, complementarity, float(error))
        score = self._keep(score, x, y, max(gap, complementarity) * size * scale, shift)
        if score is self.best:
            self.best_is_definite = definite
        self._note_feasibility(score, x, y, definite)
        if self.watch:
            self.watch(x, y)
        if score.error > self.tolerance and definite and not self.watch:
            self._look_for_proof(x, y, adjoint, dual * scale)
        return score

    def restored(self, x: Array, y: Multipliers) -> Solution:
        # An iterate in the user's terms.
        return self.presolved.restore(self.model.to_solution(x, y))

    def _violation(self, x: Array, shift: float | None, others: float) -> float:
        if shift is not None:
            bound = max((shift / unit.min() for unit in self._block_unit), default=0.0)
            if bound <= others or others > FAR * self.tolerance:
                return bound
        found = least = NEGLIGIBLE * min(self.tolerance, FINEST)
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

    def _keep(self, score: Score, x: Array, y: Multipliers, gap: float, shift: float | None) -> Score:
        """Iterates rank by their estimated error, then by the verified one, then by the doubts about them."""
        verified, doubts, doubtful = None, Doubts(np.inf, np.inf, np.inf), np.inf
        if score.error <= self.tolerance:
            doubts = self.own_terms.doubts(x, y, gap, shift)
            # The doubt about a gap stays as it is while the gap falls toward a hidden, small objective.
            doubtful = max(doubts.primal, doubts.dual, 1.0) - 1 + gap * (doubts.gap > 1)
            if max(doubts.primal, doubts.dual) > GRAVE:
                score = replace(score, error=max(score.error, self.tolerance * self.own_terms.backward(x, y) / GRAVE))
        estimate = score.error
        if estimate <= self.tolerance:
            verified = self._verify_or_keep(score, x, y)
            # A claim must also hold for whoever checks it in plain arithmetic.
            gaps = largest(verified[1][4:]) + gap_rounding(self.presolved.original, verified[0])
            score = replace(score, error=max(estimate, largest(verified[1]), gaps))
        rank = (max(estimate, self.tolerance), max(score.error, self.tolerance), doubtful)
        gained = any(new < old / 2 for new, old in zip(rank, self._rank, strict=True))
        self._idle = 0 if gained and rank < self._rank else self._idle + 1
        if (rank, score.error) < (self._rank, self.best.error):
            self.best, self.best_point, self.verified = score, (x, y), verified
            self._rank, self.doubts = rank, doubts
        return score

    def _note_feasibility(self, score: Score, x: Array, y: Multipliers, definite: bool) -> None:
        self.latest = score
        if score.primal_error <= self._nearest_x[0]:
            self._nearest_x = (score.primal_error, x)
        if definite and score.dual_error <= self.tolerance and not self._dual_is_feasible:
            self._dual_is_feasible = self.own_terms.dual(y) <= 1

    def _verify_or_keep(self, score: Score, x: Array, y: Multipliers) -> tuple[Solution, Array]:
        """If the check cannot finish, the iterate is still better than any outside the tolerance."""
        try:
            solution = self.restored(x, y)
            return solution, dimacs_errors(self.presolved.original, solution)
        except (KeyboardInterrupt, MemoryError):
            if self._rank[0] > self.tolerance:
                self.best = replace(score, error=float(np.nextafter(self.tolerance, np.inf)))
                self.best_point, self.best_is_definite = (x, y), False
            raise

    def _look_for_proof(self, x: Array, y: Multipliers, adjoint: Array, dual: float) -> None:
        """Multipliers diverge along a certificate of infeasibility, and x along a ray."""
        model = self.model
        if dual > DIVERGED * largest(adjoint) and (proof := find_infeasibility(model, self.presolved, y)):
            raise Proof(proof, ray=False)
        if -(model.f @ x) > DIVERGED * largest(model.f) and (ray := find_ray(model, self.presolved, x)):
            raise Proof(ray, ray=True)


def _near(unit: Array, own: float) -> Array:
    """A unit of the user's, kept within reach of the scaled problem's `own`."""
    return np.clip(unit, FINEST * own, SCALED_SLACK * own)
