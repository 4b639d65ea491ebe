"""How far a matrix multiplier U may move toward its estimate W."""

from dataclasses import dataclass

import numpy as np

from pensdpy.toolkit import Array, register, require


@register("matrix_restriction", "damped")
@dataclass(frozen=True)
class Damped:
    """U <- U + s (W - U) with s <= 1 - mu, so that lambda_min falls, and lambda_max grows, by at most 1/mu (MU2).

    lambda_max is convex, so s = (1/mu - 1) lambda_max(U) / (lambda_max(W) - lambda_max(U)) is short enough.
    """

    mu: float = 0.1

    def __post_init__(self) -> None:
        require(0 < self.mu < 1, "mu must lie between 0 and 1")

    def restrict(self, old: Array, estimate: Array) -> Array:
        # Bounds on the two largest eigenvalues are enough for the blocks that take the full step.
        diagonal, trace = np.einsum("kii->ki", old).max(axis=1), np.einsum("kii->k", old)
        before = np.maximum(diagonal, np.einsum("kij,kij->k", old, old) / trace)
        after = np.linalg.norm(estimate, axis=(1, 2))
        if (steep := np.isfinite(after) & (self.mu * after > (1 + self.mu) * before)).any():
            before[steep], after[steep] = (np.linalg.eigvalsh(M[steep])[:, -1] for M in (old, estimate))
        room = (1 / self.mu - 1) * before
        share = room / np.maximum(after - before, room / (1 - self.mu))
        return _blend(old, estimate, share)


@register("matrix_restriction", "norm")
@dataclass(frozen=True)
class Norm:
    """U <- U + s (W - U) with s = mu min(1, |U| / |W - U|), so no block moves by more than mu |U| (Stingl)."""

    mu: float = 0.7

    def __post_init__(self) -> None:
        require(0 < self.mu < 1, "mu must lie between 0 and 1")

    def restrict(self, old: Array, estimate: Array) -> Array:
        size, move = (np.linalg.norm(M, axis=(1, 2)) for M in (old, estimate - old))
        return _blend(old, estimate, self.mu * size / np.maximum(size, move))


@register("scalar_restriction", "none")
@register("matrix_restriction", "none")
@dataclass(frozen=True)
class Unrestricted:
    """The multiplier becomes its estimate."""

    def restrict(self, old: Array, estimate: Array) -> Array:
        return estimate


def _blend(old: Array, estimate: Array, share: Array) -> Array:
    return (1 - share)[:, None, None] * old + share[:, None, None] * estimate
