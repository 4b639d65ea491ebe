"""The outer loop: the penalty/barrier multiplier method of Kočvara and Stingl. It names no component."""

import numpy as np

from pensdpy.lagrangian import Lagrangian, Minimum
from pensdpy.ledger import Stop
from pensdpy.model import Iterate, Multipliers
from pensdpy.problems.arrays import Array
from pensdpy.result import Status, Verdict
from pensdpy.run import Outer, Run


def outer_loop(iterate: Iterate, run: Run) -> Verdict:
    """Minimise F roughly, move the multipliers toward their estimates, lower p; repeat."""
    method = run.method
    while (verdict := method.stopping.verdict(run)) is None:
        start = Lagrangian(iterate, run).at(iterate.x)
        if start is None:
            raise Stop(Status.NUMERICAL_ERROR, "the iterate has left the domain of the penalty", "factorisation")
        minimum = method.inner_minimiser.minimise(start, run)
        _record(minimum, iterate.p, run)
        x = minimum.point.x
        multipliers = _restricted(iterate.multipliers, minimum.point.multipliers, run)
        p = _inside_domain(method.penalty_update.next_penalty(iterate.p, run), iterate.p, x, run)
        iterate = Iterate(x, multipliers, p)
    return verdict


def _record(minimum: Minimum, p: float, run: Run) -> None:
    score = run.scores.offer(minimum.point.x, minimum.point.multipliers)
    if minimum.corrected is not None:
        corrected = run.scores.offer(minimum.point.x, minimum.corrected, definite=False)
        score = min(score, corrected, key=lambda candidate: candidate.error)
    run.outer.append(Outer(score, p, minimum.steps, minimum.failed))
    run.ledger.count("outer_iterations")
    run.ledger.report(score.objective, score.error, p)


def _restricted(old: Multipliers, estimate: Multipliers, run: Run) -> Multipliers:
    method, floor, stacks = run.method, run.method.multiplier_floor, []
    for group, U, W in zip(run.model.groups, old.U, estimate.U, strict=True):
        new = method.matrix_restriction.restrict(U, W)
        # The second term outweighs rounding, which would otherwise grow into a negative eigenvalue.
        stacks.append(new + group.identity(floor + 1e-16 * np.einsum("kii->k", new)))
    return Multipliers(stacks, np.maximum(method.scalar_restriction.restrict(old.u, estimate.u), floor), estimate.v)


def _inside_domain(wanted: float, p: float, x: Array, run: Run) -> float:
    """max(wanted, min(2 l, (l + p) / 2)) for l = lambda_max(A(x)), so that x stays well inside the domain."""
    top = run.model.largest_eigenvalue(x, wanted / 2) if getattr(run.method.matrix_penalty, "bounded", True) else 0.0
    if run.method.scalar_penalty.bounded:
        top = max(top, run.model.row_values(x)[0].max(initial=0.0))
    return max(wanted, min(2 * top, (top + p) / 2, p))
