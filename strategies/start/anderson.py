"""Anderson's acceleration of a fixed-point iteration v -> v + F(v)."""

import numpy as np

from pensdpy.problems.arrays import Array

SETBACK = 2.0


class Anderson:
    """Extrapolates from the last `memory` steps, and returns to the plain step when that has made |F| much worse.

    The steps are kept in single precision, scaled to unit length, since reading them is most of the cost.
    """

    def __init__(self, memory: int, length: int) -> None:
        self._changes, self._moves = np.empty((2, memory, length), np.float32)
        self._gram = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        self._steps = 0
        self._last: tuple[Array, Array, float] | None = None

    def next(self, plain: Array, F: Array, size: float) -> Array:
        """The next v, given v + F(v), F(v) and its norm."""
        last, self._last, memory = self._last, (plain, F, size), len(self._gram)
        if last is None or not memory:
            return plain
        if self._steps and not size <= SETBACK * last[2]:
            self.forget()
            return last[0]
        change = F - last[1]
        if not (length := float(np.linalg.norm(change))) > 1e-10 * size:
            return plain
        slot, self._steps = self._steps % memory, self._steps + 1
        np.multiply(change, 1 / length, out=self._changes[slot], casting="same_kind")
        np.multiply(np.subtract(plain, last[0], out=change), 1 / length, out=self._moves[slot], casting="same_kind")
        used = min(self._steps, memory)
        changes = self._changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used] + 1e-6 * np.eye(used)
        weights = np.linalg.solve(gram, changes @ F.astype(np.float32))
        return plain - weights.astype(np.float32) @ self._moves[:used]
