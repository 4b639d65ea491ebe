"""The Newton matrix H at one point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy.sparse as sp

from pensdpy.kernels import dense
from pensdpy.kernels.columns import Action, Sandwich
from pensdpy.kernels.groups import Group
from pensdpy.ledger import Ledger
from pensdpy.model import Model
from pensdpy.problems.arrays import Array

if TYPE_CHECKING:
    from pensdpy.lagrangian import Point


@dataclass(eq=False)
class NewtonSystem:
    """H = sum over groups of A* action A + R' diag(weights) R + diag(ridge), where R is the model's `rows`.

    H is symmetric and positive semidefinite. Nothing is computed until it is asked for, and a component asks only for
    what it lists in `needs`: "products" (`times`), "diagonal" (`diagonal`) or "matrix" (`triangle` and `matrix`).
    """

    model: Model
    ledger: Ledger
    actions: Sequence[Action]
    weights: Array
    ridge: float | Array = 0.0
    storage: Literal["auto", "dense", "sparse"] = "auto"
    product: Callable[["NewtonSystem", Array], Array] | None = None
    """Replaces `exact_times` as the way `times` works."""
    point: "Point | None" = None
    """Where H is the Hessian of F. A start's systems have none."""

    @property
    def size(self) -> int:
        return self.model.variables

    @property
    def is_sparse(self) -> bool:
        """Whether `triangle` and `matrix` are sparse."""
        return self.model.assembler.is_sparse if self.storage == "auto" else self.storage == "sparse"

    def times(self, d: Array) -> Array:
        """H d."""
        self.ledger.count("hessian_products")
        with self.ledger.timed("products"):
            return self.product(self, d) if self.product else self.exact_times(d)

    def exact_times(self, d: Array) -> Array:
        """H d by two matrix products a block, without H."""
        model = self.model
        out = model.rows_adjoint(self.weights * (model.rows @ d)) + self.ridge * d
        for group, action in zip(model.groups, self.actions, strict=True):
            group.add_adjoint(act(group, action, d), out)
        return out

    def diagonal(self) -> Array:
        """The diagonal of H, with entries that are not positive replaced by the smallest that is."""
        return self._diagonal

    def triangle(self) -> Any:
        """The upper triangle of H: a NumPy array or a SciPy CSR array. Do not change it."""
        return self._triangle

    def matrix(self) -> Any:
        """All of H, in the storage of `triangle`. Do not change it."""
        upper = self.triangle()
        return sp.csr_array(upper + sp.triu(upper, 1).T) if self.is_sparse else dense.mirror(upper.copy())

    @cached_property
    def _triangle(self) -> Any:
        self.ledger.count("assemblies")
        with self.ledger.timed("assembly"):
            assemble = self.model.assembler.sparse if self.is_sparse else self.model.assembler.dense
            return assemble(self.actions, self.weights, self.ridge)

    @cached_property
    def _diagonal(self) -> Array:
        if "_triangle" in vars(self):
            diagonal = self._triangle.diagonal()
        else:
            diagonal = self.model.assembler.diagonal(self.actions, self.weights, self.ridge)
        positive = diagonal > 0
        return np.where(positive, diagonal, diagonal[positive].min() if positive.any() else 1.0)


def act(group: Group, action: Action, d: Array) -> Array:
    """A stack whose symmetric part is action(A[d]): the change of a multiplier estimate along d."""
    if isinstance(action, Sandwich):
        return group.solve_product(action.T, group.combine(action.scale * d), action.W)
    return np.ascontiguousarray(action(group.dense(group.combine(d))))
