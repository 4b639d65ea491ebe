"""The Newton solver that chooses another."""

from dataclasses import dataclass, field

from pensdpy.protocols import NewtonSolver, Solve
from pensdpy.strategies.newton_solver.cholesky import Cholesky
from pensdpy.strategies.newton_solver.hybrid import Hybrid, factorised_if_room
from pensdpy.strategies.newton_solver.pcg import Pcg
from pensdpy.toolkit import NewtonSystem, Run, cholesky_fits, register

LEAST_BUDGET = 150


@register("newton_solver", "auto")
@dataclass(frozen=True)
class Automatic:
    """`direct` for path following and wherever it costs under 150 Hessian products; else the hybrid with `iterative`.

    Only `iterative` is used if the Hessian is not on offer or does not fit in memory.
    """

    iterative: NewtonSolver = field(default_factory=lambda: Pcg(max_steps=300))
    direct: NewtonSolver = field(default_factory=Cholesky)

    @property
    def needs(self) -> frozenset[str]:
        return frozenset({"products", "diagonal", *self.iterative.needs})

    def prepare(self, system: NewtonSystem, run: Run) -> Solve:
        if "matrix" not in run.method.hessian.provides:
            return run.use(self.iterative).prepare(system, run)
        is_direct = system.point is None and cholesky_fits(run.model, system.storage)
        if is_direct and (solve := factorised_if_room(self.direct, system, run)) is not None:
            return solve
        hybrid = run.state(self, lambda: Hybrid(self.iterative, self.direct, least_budget=LEAST_BUDGET))
        return hybrid.prepare(system, run)
