"""Chooses whether the solver gets a cone program or its dual."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

from pensdpy.interfaces.cvxpy.duality import Dual
from pensdpy.interfaces.cvxpy.elimination import Elimination
from pensdpy.interfaces.cvxpy.program import Point, Program
from pensdpy.problems import Solution
from pensdpy.problems.arrays import offsets

FormName = Literal["primal", "dual"]
Choice = Literal["auto"] | FormName

NEGLIGIBLE_WORK = 1e7


@dataclass(frozen=True, eq=False)
class Form:
    """The `program` that the `steps` have made of the model."""

    name: FormName
    program: Program
    steps: tuple[Dual | Elimination, ...] = ()

    @cached_property
    def factorisation_work(self) -> float:
        """Operations for the Hessian's factor and the equalities' Schur complement in one Newton step.

        A sparse factor is taken to fill in like a planar mesh's.
        """
        m, q = len(self.program.c), self.program.cones.zero
        sparse = 5000.0 * _hessian_entries(self.program) + 300 * m**1.5
        return min(m**3 / 3, sparse) + q * min(2.0 * m**2, sparse / 10) + q**3 / 3

    def restore(self, solution: Solution, *, certificate: bool = False) -> Point:
        """A solution or a certificate of `program.problem()` in the model's terms."""
        point = self.program.point(solution)
        for step in reversed(self.steps):
            point = step.restore(point, certificate)
        return point


def choose_form(model: Program, choice: Choice) -> Form:
    """The form with the cheaper Newton step, unless one is asked for."""
    forms = [build(model) for name, build in (("primal", _primal), ("dual", _dual)) if choice in ("auto", name)]
    return min(forms, key=lambda form: form.factorisation_work)


def _primal(model: Program) -> Form:
    """The model as it is, or without the variables that its equalities define if that halves the work."""
    given = Form("primal", model)
    if not model.cones.zero or given.factorisation_work < NEGLIGIBLE_WORK:
        return given
    elimination = Elimination(model)
    reduced = Form("primal", elimination.program, (elimination,))
    return reduced if 2 * reduced.factorisation_work < given.factorisation_work else given


def _dual(model: Program) -> Form:
    """The dual, in which the equality of each entry of a matrix variable defines an entry of the multiplier."""
    dual = Dual(model)
    elimination = Elimination(dual.program)
    return Form("dual", elimination.program, (dual, elimination))


def _hessian_entries(program: Program) -> float:
    """An upper bound: each linear row and each cone couples all the variables in it."""
    cones, A = program.cones, program.A
    triangles = [n * (n + 1) // 2 for n in cones.semidefinite]
    lengths = np.r_[np.ones(cones.zero + cones.nonnegative), cones.second_order, triangles].astype(np.int64)
    rows = np.arange(A.shape[0])
    members = sp.csr_array((np.ones(len(rows)), rows, offsets(lengths)), (len(lengths), len(rows)))
    return float(np.square(np.diff((members @ abs(A)).indptr), dtype=np.float64).sum())
