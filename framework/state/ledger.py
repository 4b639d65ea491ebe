"""The clock, counts and history of one solve."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from pensdpy.result import Cause, Iteration, Phase, Status, Verdict


class Stop(Exception):
    """Ends the solve from any depth; the best iterate is then returned with this verdict."""

    def __init__(self, status: Status, message: str, cause: Cause = "") -> None:
        super().__init__(message)
        self.verdict = Verdict(status, message, cause)


@dataclass
class _Open:
    """A phase that has begun."""

    name: str
    whole: bool = False
    has_inner: bool = False
    has_rows: bool = False


class Ledger:
    """What a solve has done, and its clock."""

    def __init__(self, time_limit: float | None = None, observers: Sequence[Callable[[Iteration], None]] = ()) -> None:
        self.counts: Counter[str] = Counter()
        self.timings: defaultdict[str, float] = defaultdict(float)
        self.phases: dict[str, Phase] = {}
        self.history: list[Iteration] = []
        self.notes: list[str] = []
        self.used: dict[int, object] = {}
        self.after_row: Callable[[], None] = lambda: None
        self._time_limit, self._observers = time_limit, observers
        self._started, self._inside = perf_counter(), 0.0
        self._open, self._charged = _Open(""), Phase("", 0, 0, 0.0)

    @property
    def seconds(self) -> float:
        return perf_counter() - self._started

    def count(self, name: str, amount: int = 1) -> None:
        """Add to an entry of `Result.counts`."""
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
        row = Iteration(len(self.history), self._open.name, inner, *values, outer, newton, cg, self.seconds)
        self.history.append(row)
        self._open.has_rows = True
        self.after_row()
        for observer in self._observers:
            observer(row)
        self.checkpoint()

    def timed(self, name: str) -> "_Timer":
        """Charge the time of a block to a kernel, less what inner blocks charge to theirs."""
        return _Timer(self, name)

    @contextmanager
    def phase(self, name: str, *, whole: bool = False) -> Iterator[None]:
        # Charges the steps and time of a block to a phase, less those of inner phases unless it is `whole`.
        outside, self._open = self._open, _Open(name, whole) if not self._open.whole else self._open
        self._charge(outside)
        outside.has_inner = True
        try:
            yield
        finally:
            ended, self._open = self._open, outside
            self._charge(ended, always=not ended.has_inner)

    def _charge(self, phase: _Open, always: bool = False) -> None:
        """What was done since the last charge goes to `phase`. One that only runs others is not listed."""
        now = Phase(phase.name, self.counts["newton_steps"], self.counts["cg_steps"], self.seconds)
        before, self._charged = self._charged, now
        if phase.name and (always or phase.has_rows or now[1:3] != before[1:3]):
            earlier = self.phases.get(phase.name, Phase(phase.name, 0, 0, 0.0))
            self.phases[phase.name] = Phase(
                phase.name,
                earlier.newton_steps + now.newton_steps - before.newton_steps,
                earlier.cg_steps + now.cg_steps - before.cg_steps,
                earlier.seconds + now.seconds - before.seconds,
            )


class _Timer:
    """A class, since a generator's overhead would show in a small solve."""

    __slots__ = ("_ledger", "_name", "_outside", "_started")

    def __init__(self, ledger: Ledger, name: str) -> None:
        self._ledger, self._name = ledger, name

    def __enter__(self) -> None:
        self._outside, self._ledger._inside, self._started = self._ledger._inside, 0.0, perf_counter()

    def __exit__(self, *failure: object) -> None:
        ledger, spent = self._ledger, perf_counter() - self._started
        ledger.timings[self._name] += spent - ledger._inside
        ledger._inside = self._outside + spent
