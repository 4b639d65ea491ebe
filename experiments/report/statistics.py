"""The two standard summaries of a benchmark."""

import numpy as np
from numpy.typing import ArrayLike

from pensdpy.problems.arrays import Array


def shifted_geometric_mean(values: ArrayLike, shift: float) -> float:
    """exp(mean(log(v + shift))) - shift, as in Mittelmann's benchmarks."""
    with np.errstate(divide="ignore"):
        return max(float(np.exp(np.log(np.asarray(values, float) + shift).mean()) - shift), 0.0)


def performance_ratios(costs: Array) -> Array:
    """Dolan and Moré's ratios. `costs` has a row a problem and a column a solver, with inf where that failed.

    Each positive cost is divided by the least of its row. A solver's profile at t is its share of ratios up to t.
    """
    best = costs.min(axis=1, keepdims=True)
    return np.divide(costs, best, out=np.full(costs.shape, np.inf), where=np.isfinite(costs))
