"""The start that chooses another."""

from dataclasses import dataclass

from pensdpy.costs import cholesky_fits, cholesky_work, eigen_work, product_work
from pensdpy.model import Iterate
from pensdpy.registry import name_of, register
from pensdpy.run import Run
from pensdpy.strategies.newton_solver import Automatic as AutomaticSolver
from pensdpy.strategies.start.alternating import Alternating, gram_pairs
from pensdpy.strategies.start.cold import Scaled
from pensdpy.strategies.start.path_following import PathFollowing

PATH_STEPS = 16
ALTERNATING_STEPS = 100  # what an easy problem needs, counted in full eigendecompositions
WORTH_CHOOSING = 1e9  # below this work a Newton step takes hundredths of a second
CHEAP = 3e8
TOO_LONG = 3e12


@register("start", "auto")
@dataclass(frozen=True)
class Automatic:
    """Path following, after alternating steps where those are far cheaper; without a factorisation, the scaled start.

    As a restart it takes the next of these that has not run. The last is the scaled start, which costs several times
    what path following did and is declined for a large problem that is nearly solved.
    """

    def begin(self, run: Run) -> Iterate | None:
        model, ledger, solver = run.model, run.ledger, run.method.newton_solver
        tried = {name_of(start) for start in run.started}
        direct = "matrix" in run.method.hessian.provides and (
            isinstance(solver, AutomaticSolver) or "products" not in solver.needs
        )
        fits = cholesky_fits(model)
        work = cholesky_work(model) if fits else float("inf")
        step_work = work + 10 * product_work(model)
        steps = PATH_STEPS * work / (eigen_work(model) + WORTH_CHOOSING / 100)
        cheap_steps = work > WORTH_CHOOSING and steps > ALTERNATING_STEPS and gram_pairs(model) <= 2 * model.variables
        if cheap_steps and isinstance(solver, AutomaticSolver) and "alternating" not in tried:
            cost = f"costs as much as {steps / PATH_STEPS:.0f} of them" if fits else "would not fit in memory"
            ledger.note(f"start: alternating steps, since A*A is nearly diagonal and a factorisation {cost}")
            iterate = _run(Alternating(int(min(max(3 * steps, 500), 5000))), run)
            if iterate and (run.scores.solved or not (direct and work < TOO_LONG)):
                return iterate
        if direct and fits and "path_following" not in tried:
            ledger.note("start: path following, which needs the fewest factorisations")
            return _run(PathFollowing(centring_steps=2 if step_work < CHEAP else 0), run)
        if "scaled" in tried or (step_work > WORTH_CHOOSING and run.scores.best.error < 100 * run.method.tolerance):
            return None
        reason = "the earlier starts stalled" if run.scores.best_point else "the Hessian is not factorised"
        ledger.note(f"start: scaled, since {reason}")
        return _run(Scaled(), run)


def _run(start: Alternating | PathFollowing | Scaled, run: Run) -> Iterate | None:
    run.started.append(start)
    return start.begin(run)
