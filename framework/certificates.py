"""Certificates of infeasibility and unboundedness.

Each test compares a sum with the magnitudes of its own terms, so no scaling of variables or constraints changes its
outcome. A solution that is merely large therefore never passes as a certificate.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pensdpy.model import Model, Multipliers
from pensdpy.problems import Blocks, Problem, Solution
from pensdpy.problems.arrays import Array, largest
from pensdpy.problems.dimacs import negativity

if TYPE_CHECKING:
    from pensdpy.presolve import Presolved

DEFECT = 1e-9  # what may be left of a sum that should vanish, relative to the margin
LEAST_MARGIN = 1e-6
ROUNDING = 2e-14
NOISE_LEVELS = (0.0, 1e-13, 1e-10, 1e-7, 1e-4)


class Proof(Exception):
    """Ends a run with a verified certificate."""

    def __init__(self, certificate: Solution, *, ray: bool) -> None:
        self.certificate, self.ray = certificate, ray


def proves_infeasible(problem: Problem, y: Solution) -> bool:
    """Whether U >= 0, u >= 0, A*(U) + B'u + E'v = 0 and <A0, U> - c'u - d'v > 0 (Farkas).

    The last sum must be at least 1e-6 of its terms' magnitudes, and each equation must hold to 1e-9 of that margin.
    """
    y.check_fits(problem)
    blocks, (B, c), (E, d), U = problem.blocks, problem.inequalities, problem.equalities, y.packed()
    if not all(np.isfinite(part).all() for part in (U, y.u, y.v)) or (y.u < 0).any():
        return False
    envelope = _envelope(blocks, U)
    sums = blocks.inner_products(U, problem.variables) + np.r_[-c @ y.u - d @ y.v, B.T @ y.u + E.T @ y.v]
    sizes = _magnitudes(blocks).inner_products(envelope, problem.variables)
    sizes += np.r_[abs(c) @ y.u + abs(d) @ abs(y.v), abs(B).T @ y.u + abs(E).T @ abs(y.v)]
    if not sums[0] > LEAST_MARGIN * sizes[0] > 0:
        return False
    allowed = max(DEFECT * sums[0] / sizes[0], ROUNDING)
    return bool((abs(sums[1:]) <= allowed * sizes[1:]).all()) and _semidefinite(blocks, U, envelope, allowed)


def proves_unbounded(problem: Problem, ray: Solution) -> bool:
    """Whether d = `ray.x` has A[d] <= 0, B d <= 0, E d = 0 and f'd < 0, to the accuracy of `proves_infeasible`.

    The objective is then unbounded, provided that some x is feasible.
    """
    blocks, B, E, f, d = (
        problem.blocks,
        problem.inequalities.matrix,
        problem.equalities.matrix,
        problem.objective,
        ray.x,
    )
    if not (np.isfinite(d).all() and -(f @ d) > LEAST_MARGIN * (abs(f) @ abs(d))):
        return False
    allowed = max(DEFECT * float(-(f @ d) / (abs(f) @ abs(d))), ROUNDING)
    if (B @ d > allowed * (abs(B) @ abs(d))).any() or (abs(E @ d) > allowed * (abs(E) @ abs(d))).any():
        return False
    slack, sizes = blocks.combine(np.r_[0.0, -d]), _magnitudes(blocks).combine(np.r_[0.0, abs(d)])
    slack[abs(slack) <= allowed * sizes] = 0.0
    return _semidefinite(blocks, slack, _envelope(blocks, sizes), allowed)


def find_infeasibility(model: Model, presolved: Presolved, y: Multipliers) -> Solution | None:
    """A certificate for the user's problem, from diverging multipliers less the parts that stay small."""
    size = y.size()
    for level in NOISE_LEVELS:
        kept = [np.einsum("kii->ki", U) > level * size for U in y.U]
        stacks = [U * (rows[:, :, None] & rows[:, None, :]) / size for U, rows in zip(y.U, kept, strict=True)]
        clean = Multipliers(stacks, _above(y.u / size, level), _above(y.v / size, level))
        certificate = presolved.restore(model.to_solution(np.zeros(model.variables), clean))
        if proves_infeasible(presolved.original, certificate):
            return certificate
    return None


def find_ray(model: Model, presolved: Presolved, x: Array) -> Solution | None:
    """A ray of the user's problem, from a diverging x less the parts that stay small."""
    for level in NOISE_LEVELS:
        ray = presolved.restore(without_multipliers(model.problem, _above(x / largest(x), level)))
        if proves_unbounded(presolved.original, ray):
            return ray
    return None


def without_multipliers(problem: Problem, x: Array) -> Solution:
    """x, with every multiplier zero."""
    U = problem.blocks.unpack(np.zeros(problem.blocks.starts[-1]))
    return Solution(x, U, 0 * problem.inequalities.bound, 0 * problem.equalities.bound)


def _above(values: Array, level: float) -> Array:
    return np.where(abs(values) > level, values, 0.0)


def _magnitudes(blocks: Blocks) -> Blocks:
    return replace(blocks, value=abs(blocks.value))


def _envelope(blocks: Blocks, packed: Array) -> Array:
    """sqrt(|M_ii M_jj|), the bound on M_ij in a semidefinite matrix."""
    starts, envelope = blocks.starts, np.empty_like(packed)
    for members, stack in blocks.stacks(packed):
        root = np.sqrt(abs(np.einsum("kii->ki", stack)))
        places = starts[members, None] + np.arange(stack[0].size)
        envelope[places] = (root[:, :, None] * root[:, None, :]).reshape(places.shape)
    return envelope


def _semidefinite(blocks: Blocks, packed: Array, envelope: Array, allowed: float) -> bool:
    if packed[envelope == 0].any():
        return False
    scaled = np.divide(packed, envelope, out=np.zeros_like(packed), where=envelope > 0)
    return bool((negativity(blocks, scaled) <= allowed * blocks.sizes).all())
