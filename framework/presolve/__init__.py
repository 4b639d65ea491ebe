"""Presolve: a smaller, better scaled problem, with exact maps between its solutions and the user's."""

from collections.abc import Callable
from dataclasses import dataclass

from pensdpy.certificates import Proof, proves_infeasible, proves_unbounded
from pensdpy.presolve.constants import drop_constant_constraints
from pensdpy.presolve.dependence import drop_dependent_variables
from pensdpy.presolve.opposites import merge_opposite_inequalities
from pensdpy.presolve.reduction import Reduction
from pensdpy.presolve.scaling import Units, scale
from pensdpy.presolve.splitting import split_blocks
from pensdpy.problems import Problem, Solution


@dataclass(frozen=True)
class Presolve:
    """Which steps run, in this order."""

    split_blocks: bool = True
    """A block that is block diagonal after a permutation becomes several."""
    linear_rows: bool = True
    """1 x 1 and diagonal blocks become linear inequalities."""
    constant_constraints: bool = True
    """Blocks and rows without variables are checked and dropped."""
    opposite_inequalities: bool = True
    """b'x <= c and b'x >= c become one equality."""
    dependent_variables: bool = True
    """Unused variables, and those whose data are combinations of the others', are fixed at 0."""
    scale_variables: bool = True
    scale_constraints: bool = True

    def apply(self, original: Problem) -> "Presolved":
        steps: list[tuple[bool, Callable[[Problem], Reduction | None]]] = [
            (self.split_blocks or self.linear_rows, lambda p: split_blocks(p, self.split_blocks, self.linear_rows)),
            (self.constant_constraints, drop_constant_constraints),
            (self.opposite_inequalities, merge_opposite_inequalities),
            (self.dependent_variables, drop_dependent_variables),
        ]
        presolved = Presolved(original)
        for wanted, step in steps:
            if wanted and (reduction := step(presolved.problem)):
                presolved.add(reduction)
        if self.scale_variables or self.scale_constraints:
            reduction, units = scale(presolved.problem, self.scale_variables, self.scale_constraints)
            presolved.add(reduction)
            presolved.units = units
        return presolved


class Presolved:
    """The `original` problem, the `problem` to solve instead, and a `proof` if a step found a certificate."""

    def __init__(self, original: Problem) -> None:
        self.original = self.problem = original
        self.units = Units.ones(original)
        self.notes: list[str] = []
        self.proof: Proof | None = None
        self._maps: list[tuple[Callable[[Solution], Solution], Callable[[Solution], Solution]]] = []

    def add(self, reduction: Reduction) -> None:
        if reduction.suspicion and not self.proof:
            certificate, ray = self.restore(reduction.suspicion.certificate), reduction.suspicion.ray
            if (proves_unbounded if ray else proves_infeasible)(self.original, certificate):
                self.proof = Proof(certificate, ray=ray)
        self._maps.append((reduction.restore, reduction.reduce))
        self.problem, self.units = reduction.problem, Units.ones(reduction.problem)
        if reduction.note:
            self.notes.append(f"presolve: {reduction.note}")

    def restore(self, solution: Solution) -> Solution:
        """From a solution of `problem` to one of `original`."""
        for restore, _ in reversed(self._maps):
            solution = restore(solution)
        return solution

    def reduce(self, solution: Solution) -> Solution:
        """From a solution of `original` to one of `problem`."""
        for _, reduce in self._maps:
            solution = reduce(solution)
        return solution
