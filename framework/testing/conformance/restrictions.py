"""Checks of multiplier restrictions. The multipliers of inequalities are treated as a stack of 1 x 1 blocks."""

import numpy as np

from pensdpy.problems.arrays import Array
from pensdpy.testing.conformance.bench import Bench, call, definite_stack, expect, expect_close

RATIOS = np.logspace(-8, 8, 17)[:, None, None]


def definite(bench: Bench) -> None:
    old, estimate = _pair(bench)
    new = _restrict(bench, old, estimate)
    expect(np.isfinite(new).all(), "the new multiplier is not finite")
    expect_close(new / _norms(new), new.transpose(0, 2, 1) / _norms(new), 1e-12, "the new multiplier is not symmetric")
    expect(np.linalg.eigvalsh(new).min() > 0, "the new multiplier is not positive definite")


def bounds(bench: Bench) -> None:
    old, estimate = _pair(bench)
    new, distance = _restrict(bench, old, estimate), (1 + 1e-12) * _norms(estimate - old)
    expect((_norms(new - old) <= distance).all(), "the multiplier moves further than its estimate did")
    expect((_norms(new - estimate) <= distance).all(), "the multiplier moves away from its estimate")
    expect((_norms(new - old) > 0).all(), "the multiplier does not move toward its estimate")


def fixed_point(bench: Bench) -> None:
    old = _pair(bench)[0]
    expect_close(_restrict(bench, old, old.copy()), old, 1e-12, "a multiplier that equals its estimate must stay")


CHECKS = (definite, bounds, fixed_point)


def _pair(bench: Bench) -> tuple[Array, Array]:
    """Multipliers, and estimates that are from far smaller to far larger."""
    n = 4 if bench.role == "matrix_restriction" else 1
    return definite_stack(bench.random, len(RATIOS), n), RATIOS * definite_stack(bench.random, len(RATIOS), n)


def _restrict(bench: Bench, old: Array, estimate: Array) -> Array:
    shape = old.shape if bench.role == "matrix_restriction" else (len(old),)
    new = call(bench.component.restrict, old.reshape(shape), estimate.reshape(shape))
    expect(np.shape(new) == shape, f"the new multiplier has shape {np.shape(new)}, not {shape}")
    return new.reshape(old.shape)


def _norms(stack: Array) -> Array:
    return np.linalg.norm(stack, axis=(1, 2), keepdims=True)
