"""A run's account of what it is doing, from which its supervisor knows when it hangs."""

import time
from pathlib import Path

from pensdpy.experiments.running.parcels import STAGES

START, WARM_UP, SOLVE, SCORE = "starting", "warming up", "solving", "scoring"


class Stages:
    """The monotonic clock is the same in all processes of a machine."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / STAGES

    def enter(self, stage: str, ago: float = 0.0) -> None:
        with self._file.open("a") as stream:
            stream.write(f"{time.monotonic() - ago!r} {stage}\n")

    def current(self) -> tuple[str, float]:
        """The latest stage and its seconds so far."""
        entered, stage = self._lines()[-1]
        return stage, time.monotonic() - float(entered)

    def total(self) -> float:
        """Seconds since the first stage began."""
        return time.monotonic() - float(self._lines()[0][0])

    def _lines(self) -> list[list[str]]:
        return [line.split(" ", 1) for line in self._file.read_text().split("\n")[:-1]]
