"""One protocol for each role in the method, and the small records they exchange.

A component is a frozen dataclass of its parameters. What it remembers during one solve lives in `run.state`.
A component that cannot work with some others may define `check(self, method)` and raise `PairingError` from it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from pensdpy.problems.arrays import Array

if TYPE_CHECKING:
    from pensdpy.kernels.columns import Action
    from pensdpy.kernels.factors import Factor
    from pensdpy.kernels.groups import Group
    from pensdpy.lagrangian import Lagrangian, Minimum, Point
    from pensdpy.model import Iterate
    from pensdpy.result import Iteration, Verdict
    from pensdpy.run import Run
    from pensdpy.system import NewtonSystem

Solve = Callable[[Array], Array]
"""Maps a right-hand side b to an exact or approximate solution of H d = b."""


@dataclass(frozen=True, eq=False)
class BlockValue:
    """A(x) for one group of equally sized blocks."""

    group: Group
    values: Array

    def dense(self) -> Array:
        """The matrices as one array of shape (count, n, n)."""
        return self.group.dense(self.values)

    def factor_below(self, p: float) -> Factor | None:
        """The Cholesky factor of p I - A(x), sparse where that pays; None unless it is positive definite."""
        values = -self.values
        values[self.group.diagonal] += p
        return self.group.factor(values)


class BlockTerm(Protocol):
    """A group's term of F. Only `value` is read at a rejected trial point, so the others may be lazy."""

    @property
    def value(self) -> float: ...

    @property
    def multiplier(self) -> Array:
        """The derivative by A(x), a positive semidefinite stack. It equals U where A(x) = 0."""

    @property
    def action(self) -> Action:
        """The derivative of `multiplier`, as a function of a symmetric stack."""


class RowTerm(NamedTuple):
    """The inequalities' term of F, with its first and second derivatives by each g_i."""

    value: float
    multiplier: Array
    curvature: Array


@runtime_checkable
class Start(Protocol):
    def begin(self, run: Run) -> Iterate | None:
        """The first x, multipliers and p, with A(x) < p I and g < p. Called once an attempt; None declines."""


@runtime_checkable
class MatrixPenalty(Protocol):
    def term(self, A: BlockValue, U: Array, p: float) -> BlockTerm | None:
        """A group's whole term, convex in A; None outside the domain, which contains every A < p I.

        Called for each group at each trial point. A penalty that is finite everywhere may say `bounded = False`, and
        then p need not stay above lambda_max(A).
        """


@runtime_checkable
class ScalarPenalty(Protocol):
    @property
    def bounded(self) -> bool:
        """Whether the domain ends at g = p, so that p must stay above every g_i."""

    def term(self, g: Array, u: Array, p: float) -> RowTerm | None:
        """The term of all inequalities g <= 0, or None outside the domain. Called at each trial point."""


@runtime_checkable
class MatrixRestriction(Protocol):
    def restrict(self, old: Array, estimate: Array) -> Array:
        """The next positive definite stack U. Called for each group after each inner minimisation."""


@runtime_checkable
class ScalarRestriction(Protocol):
    def restrict(self, old: Array, estimate: Array) -> Array:
        """The next positive u. Called after each inner minimisation."""


@runtime_checkable
class PenaltyUpdate(Protocol):
    def next_penalty(self, p: float, run: Run) -> float:
        """The p wanted next. Called after each outer iteration; the loop raises it as far as the domain demands."""


@runtime_checkable
class InnerMinimiser(Protocol):
    def minimise(self, start: Point, run: Run) -> Minimum:
        """Lower F from `start` until the stopping component's `inner_finished`. Called once an outer iteration."""


@runtime_checkable
class LineSearch(Protocol):
    def search(self, F: Lagrangian, point: Point, d: Array) -> Point | None:
        """A point along the descent direction d where F is no higher, to rounding; None if there is none."""


@runtime_checkable
class Hessian(Protocol):
    @property
    def provides(self) -> frozenset[str]:
        """Which of "products", "diagonal" and "matrix" a Newton solver may ask for."""

    def system(self, exact: NewtonSystem, run: Run) -> NewtonSystem:
        """The system that the Newton solver sees. Called once a Newton step."""


@runtime_checkable
class NewtonSolver(Protocol):
    @property
    def needs(self) -> frozenset[str]:
        """Which of "products", "diagonal" and "matrix" it asks of the system."""

    def prepare(self, system: NewtonSystem, run: Run) -> Solve:
        """Called once a Newton step; the result may be used for several right-hand sides.

        A result with a method `within(b, radius)` does its own truncation for the trust region.
        """


@runtime_checkable
class Preconditioner(Protocol):
    @property
    def needs(self) -> frozenset[str]:
        """Which of "products", "diagonal" and "matrix" it asks of the system."""

    def build(self, system: NewtonSystem, run: Run) -> Solve:
        """r -> M^-1 r for a symmetric positive definite M. Called once a Newton step.

        A result with a method `observe(d, Hd)` is shown each conjugate direction and its product.
        """


@runtime_checkable
class Stopping(Protocol):
    def inner_finished(self, point: Point, decrease: float, run: Run) -> bool:
        """Whether F is minimised well enough. Called after each inner step, which lowered F by `decrease`."""

    def verdict(self, run: Run) -> Verdict | None:
        """Why to end, or None to go on. Called before each outer iteration. A claim of `optimal` is checked."""


@runtime_checkable
class Observer(Protocol):
    def __call__(self, iteration: Iteration) -> None:
        """Called after each inner and outer iteration. Any function will do; KeyboardInterrupt ends the solve."""


ROLES: dict[str, type] = {
    "start": Start,
    "matrix_penalty": MatrixPenalty,
    "scalar_penalty": ScalarPenalty,
    "matrix_restriction": MatrixRestriction,
    "scalar_restriction": ScalarRestriction,
    "penalty_update": PenaltyUpdate,
    "inner_minimiser": InnerMinimiser,
    "line_search": LineSearch,
    "hessian": Hessian,
    "newton_solver": NewtonSolver,
    "preconditioner": Preconditioner,
    "stopping": Stopping,
    "observer": Observer,
}
