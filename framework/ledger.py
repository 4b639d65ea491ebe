"""The clock, counts and history of one solve."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter

from pensdpy.result import Cause, Iteration, Phase, Status, Verdict


class Stop(Exception):
    """Ends the solve from any depth; the best iterate is then returned with this verdict."""

    def __init__(self, status: Status, message: str, cause: Cause = "") -> None:
        super().__init__(message)
        self.verdict = Verdict(status, message, cause)


class Ledger:
    def __init__(self, time_limit: float | None = None, observers: Sequence[Callable[[Iteration], None]] = ()) -> None:
        self.counts: Counter[str] = Counter()
        self.timings: defaultdict[str, float] = defaultdict(float)
        self.phases: dict[str, Phase] = {}
        self.history: list[Iteration] = []
        self.notes: list[str] = []
        self._time_limit, self._observers = time_limit, observers
        self._phase, self._started, self._inside = "", perf_counter(), 0.0

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    def count(self, name: str, amount: int = 1) -> None:
        self.counts[name] += amount

    def note(self, text: str) -> None:
        """Tell the user of a choice, once."""
        if text not in self.notes:
            self.notes.append(text)

    def checkpoint(self) -> None:
        """End the solve if its time is up. Call this in any long loop."""
        if self._time_limit is not None and self.seconds > self._time_limit:
            raise Stop(Status.TIME_LIMIT, f"the time limit of {self._time_limit:g} s was reached")

    def report(self, objective: float, error: float, penalty: float, *, inner: bool = False) -> None:
        """Add a row to the history and show it to the observers."""
        outer, newton, cg = (self.counts[name] for name in ("outer_iterations", "newton_steps", "cg_steps"))
        values = float(objective), float(error), float(penalty)
        row = Iteration(len(self.history), self._phase, inner, *values, outer, newton, cg, self.seconds)
        self.history.append(row)
        for observer in self._observers:
            observer(row)
        self.checkpoint()

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Charge the time of a block to a kernel, less what inner blocks charge to theirs."""
        outside, self._inside, started = self._inside, 0.0, perf_counter()
        try:
            yield
        finally:
            spent = perf_counter() - started
            self.timings[name] += spent - self._inside
            self._inside = outside + spent

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the steps and time of a block to a phase. Phases do not nest."""
        self._phase, before, started = name, self.counts.copy(), perf_counter()
        try:
            yield
        finally:
            done, earlier = self.counts - before, self.phases.get(name, Phase(name, 0, 0, 0.0))
            self.phases[name] = Phase(
                name,
                earlier.newton_steps + done["newton_steps"],
                earlier.cg_steps + done["cg_steps"],
                earlier.seconds + perf_counter() - started,
            )
