"""What components see of one solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from pensdpy.ledger import Ledger
from pensdpy.model import Model
from pensdpy.scores import Score, Scores

if TYPE_CHECKING:
    from pensdpy.method import Method
    from pensdpy.presolve import Presolved

T = TypeVar("T")


class Outer(NamedTuple):
    """One finished outer iteration."""

    score: Score
    p: float
    steps: int
    failed: bool


class Run:
    """The `method`, the presolved `model`, the `ledger` of work done, the `scores` so far and components' state."""

    def __init__(self, presolved: Presolved, method: Method, ledger: Ledger) -> None:
        self.presolved, self.method, self.ledger = presolved, method, ledger
        self.model = Model(presolved.problem)
        self.scores = Scores(self.model, presolved, method.tolerance)
        self.outer: list[Outer] = []
        """The outer iterations since the last start."""
        self.start_error = float("inf")
        """The error of the last start's iterate, if the start measured it."""
        self.started: list[object] = []
        """The starts that have run, for those that choose among others."""
        self._states: dict[int, tuple[object, Any]] = {}

    def state(self, owner: object, create: Callable[[], T]) -> T:
        """What the component `owner` remembers since the last start; `create` makes it on first use."""
        if id(owner) not in self._states:
            self._states[id(owner)] = (owner, create())
        return self._states[id(owner)][1]

    def restart(self) -> None:
        """Forget everything but the best iterate and the work done."""
        self.outer, self.start_error, self._states = [], float("inf"), {}
