"""How many columns the factor of the low-rank stage has."""

from dataclasses import dataclass

import numpy as np

from pensdpy.toolkit import Array, Run, register, require


@register("rank_rule", "spare_columns")
@dataclass(frozen=True)
class SpareColumns:
    """The least multiple of `step` that leaves `spare` columns beyond those whose singular values count."""

    step: int = 16
    """The kernels work on 16 columns at a time."""
    spare: int = 2
    vanishing: float = 1e-3
    """A singular value below this share of the largest does not count."""

    def __post_init__(self) -> None:
        require(self.step > 0 and self.spare > 0, "step and spare must be positive")
        require(0 < self.vanishing < 1, "vanishing must lie between 0 and 1")

    def rank(self, singular_values: Array, run: Run) -> int:
        used = int(np.count_nonzero(singular_values > self.vanishing * singular_values.max(initial=0.0)))
        return self.step * -(-(used + self.spare) // self.step)
