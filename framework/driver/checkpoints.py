"""Keeps the best iterate in a file while a solve runs."""

from pathlib import Path

from pensdpy.problems import InputError, Problem, Solution, write_solution
from pensdpy.problems.formats.files import require_writable
from pensdpy.state.ledger import Ledger
from pensdpy.state.scores import Scores

PAUSE = 10.0  # times as long as the last write took, so that writing costs at most a tenth of the solve


class Checkpoints:
    """A write that fails leaves the last file and a note, and the solve goes on."""

    def __init__(self, file: str, seconds: float, problem: Problem, ledger: Ledger) -> None:
        self._file, self._seconds, self._problem, self._ledger = Path(file), seconds, problem, ledger
        require_writable(self._file)
        self._due = seconds
        self._written: object = None

    def keep_if_due(self, scores: Scores) -> None:
        point, began = scores.best_point, self._ledger.seconds
        if began < self._due or point is None or scores.best is self._written:
            return
        try:
            self.keep(scores.verified[0] if scores.verified else scores.restored(*point))
        except MemoryError:
            self._ledger.note("a checkpoint was not written: there was no memory")
        self._written, ended = scores.best, self._ledger.seconds
        self._due = ended + (self._seconds and max(self._seconds, PAUSE * (ended - began)))

    def keep(self, solution: Solution) -> None:
        try:
            with self._ledger.timed("checkpoints"):
                write_solution(solution, self._problem, self._file, factored=True)
            self._ledger.count("checkpoints")
        except InputError as error:
            self._ledger.note(f"a checkpoint was not written: {error}")
