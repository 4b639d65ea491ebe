"""Turns diverging iterates into certificates for the user's problem."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pensdpy.certificates import proves_infeasible, proves_unbounded, without_multipliers
from pensdpy.problems import Solution
from pensdpy.problems.arrays import Array, largest
from pensdpy.problems.factored import Factored, diagonals
from pensdpy.state.model import Model, Multipliers
from pensdpy.state.reduction import Presolved

NOISE_LEVELS = (0.0, 1e-13, 1e-10, 1e-7, 1e-4)


def find_infeasibility(model: Model, presolved: Presolved, y: Multipliers) -> Solution | None:
    """A certificate from diverging multipliers less the parts that stay small."""
    for level in NOISE_LEVELS:
        certificate = presolved.restore(model.to_solution(np.zeros(model.variables), cleaned(y, level)))
        if proves_infeasible(presolved.meant, certificate):
            return certificate
    return None


def find_ray(model: Model, presolved: Presolved, x: Array) -> Solution | None:
    """A ray from a diverging x less the parts that stay small."""
    for level in NOISE_LEVELS:
        ray = presolved.restore(without_multipliers(model.problem, _above(x / largest(x), level)))
        if proves_unbounded(presolved.meant, ray):
            return ray
    return None


def cleaned(y: Multipliers, level: float) -> Multipliers:
    """y over its size, without the entries and the rows of blocks that are then below `level`."""
    size = y.size()
    stacks = [_with_rows(U, diagonals(U) > level * size, size) for U in y.held]
    return Multipliers(stacks, _above(y.u / size, level), _above(y.v / size, level))


def _with_rows(U: Any, rows: NDArray[np.bool_], size: float) -> Any:
    if isinstance(U, Factored):
        return Factored(U.R * rows[:, :, None] / np.sqrt(size))
    return U * (rows[:, :, None] & rows[:, None, :]) / size


def _above(values: Array, level: float) -> Array:
    return np.where(abs(values) > level, values, 0.0)
