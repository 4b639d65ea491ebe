"""What one presolve step returns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pensdpy.certificates import Proof
from pensdpy.problems import Problem, Solution
from pensdpy.problems.arrays import Array, Indices
from pensdpy.problems.model import Rows


class Reduction(NamedTuple):
    problem: Problem
    restore: Callable[[Solution], Solution]
    """From a solution of `problem` to one of the problem before the step."""
    reduce: Callable[[Solution], Solution]
    note: str
    suspicion: Proof | None = None
    """A certificate for the problem before the step, not yet verified."""


def select_rows(rows: Rows, kept: Indices) -> Rows:
    return Rows(rows.matrix[kept], rows.bound[kept])


def spread(values: Array, places: Indices, length: int) -> Array:
    """A vector with `values` at `places` and zeros elsewhere."""
    full = np.zeros(length)
    full[places] = values
    return full
