"""What the DIMACS errors cannot see: defects that are small beside the largest data but not beside their own terms."""

from typing import NamedTuple

import numpy as np

from pensdpy.problems.arrays import Array, largest
from pensdpy.problems.factored import diagonals
from pensdpy.problems.magnitudes import Magnitudes
from pensdpy.state.model import Model, Multipliers

OWN_SLACK = 10.0  # tolerances that a defect may have of its own terms
OF_CONSTANT = 1e-3  # the share of its own constant by which a constraint may be missed: P >= 1e-8 I must not pass for 0
ROUNDING = 1e-13  # of a sum's terms
LEAST_DEFECT = 1e-14  # in the scaled problem
LEAST_OBJECTIVE = 1e-20


class Doubts(NamedTuple):
    """Each defect over what its own terms allow. None of them depends on the units, and up to 1 there is no doubt."""

    primal: float
    dual: float
    gap: float


class OwnTerms:
    """Measures the defects of a point, constraint by constraint and variable by variable.

    All the terms of a constraint without a constant may vanish, so it is only held to the least margin that another
    constraint asks for. The same goes for a variable without a cost.
    """

    def __init__(self, model: Model, tolerance: float) -> None:
        self.model, self.data = model, Magnitudes.of(model.problem)
        self.tolerance, self.share = tolerance, OWN_SLACK * tolerance
        costs, constants = (abs(part[part != 0]) for part in (model.f, self.data.constants))
        least = costs.min(initial=1.0) * constants.min(initial=1.0)
        self._least_objective = max(float(least), LEAST_OBJECTIVE) if len(costs) else np.inf

    def doubts(self, x: Array, y: Multipliers, gap: float, shift: float | None = None) -> Doubts:
        """`shift` is a known bound on lambda_max(A(x))."""
        return Doubts(self.primal(x, shift=shift), self.dual(y), gap / self.allowed_gap(x))

    def backward(self, x: Array, y: Multipliers) -> float:
        """The larger doubt about feasibility if margins do not count: a backward error over its allowed share."""
        return max(self.primal(x, margins=False), self.dual(y, margins=False))

    def allowed_violations(self, x: Array, margins: bool = True) -> Array:
        asked = self.data.violations[: len(self.model.problem.blocks) + self.model.inequalities]
        return self._allowed(self.data.constants, self.data.by_constraint(x), asked if margins else None)

    def allowed_gap(self, x: Array) -> float:
        """Where the objective's terms vanish, the least cost times the least constant stands in for them."""
        return self.share * max(float(abs(self.model.f) @ abs(x)), self._least_objective)

    def primal(self, x: Array, margins: bool = True, shift: float | None = None) -> float:
        model, allowed = self.model, self.allowed_violations(x, margins)
        g, h = model.row_values(x)
        doubt = float(np.max(np.concatenate((g, abs(h))) / allowed[len(model.problem.blocks) :], initial=1.0))
        for group in model.groups:
            if shift is None or shift > allowed[group.members].min():
                doubt = group.deficit(group.combine(-x, -1.0), allowed[group.members], doubt)
        return doubt

    def dual(self, y: Multipliers, margins: bool = True) -> float:
        model, sizes, costs = self.model, np.empty(len(self.model.problem.blocks)), abs(self.model.f)
        for group, U in zip(model.groups, y.held, strict=True):
            sizes[group.members] = abs(diagonals(U)).max(axis=1)
        terms = self.data.by_variable(np.concatenate((sizes, abs(y.u), abs(y.v))), model.variables)
        return largest((model.f + model.adjoint(y)) / self._allowed(costs, terms, costs if margins else None))

    def _allowed(self, constants: Array, terms: Array, margins: Array | None) -> Array:
        meant = constants > ROUNDING * terms
        allowed = np.where(meant, self.share * (constants + terms), 1 + terms)
        if margins is not None:
            least = margins[margins > ROUNDING].min(initial=np.inf)
            allowed = np.minimum(allowed, max(OF_CONSTANT, self.share) * np.where(meant, constants, least))
        return allowed + ROUNDING * terms + LEAST_DEFECT
