from dataclasses import dataclass

import numpy as np
import pytest

import pensdpy
from pensdpy.problems.generators import max_cut


@dataclass(frozen=True)
class Probing:
    """No preconditioner at all, at the price of three products."""

    method: str
    needs = frozenset({"products", "matrix"})

    def build(self, system, run):
        run.ledger.count("builds")
        for _ in range(3):
            getattr(system, self.method)(np.ones(system.size))
        return lambda r: r


@pytest.mark.parametrize("hessian", ["auto", "assembled"])
@pytest.mark.parametrize("method", ["times", "exact_times", "assembled_times"])
def test_each_product_counts_once_whoever_asks_for_it(hessian, method):
    solver = {"type": "pcg", "preconditioner": Probing(method)}
    counts = pensdpy.solve(max_cut(8), "pensdp-cg", hessian=hessian, newton_solver=solver, tolerance=1e-3).counts
    assert counts["hessian_products"] == counts["cg_steps"] + 3 * counts["builds"] > 0


def test_a_finite_difference_counts_as_a_product():
    counts = pensdpy.solve(max_cut(8), "pensdp-cg", hessian="finite_difference", tolerance=1e-3).counts
    assert counts["hessian_products"] == counts["cg_steps"] > 0
