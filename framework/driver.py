"""`solve`: presolve, run the method, and check what it claims."""

from dataclasses import replace
from typing import Any

import numpy as np

from pensdpy.certificates import Proof
from pensdpy.config import Source, configure, describe
from pensdpy.kernels.native import loops
from pensdpy.kernels.threads import one_pool
from pensdpy.ledger import Ledger, Stop
from pensdpy.loop import outer_loop
from pensdpy.method import Method
from pensdpy.problems import Problem, ProblemError, Solution, dimacs_errors
from pensdpy.result import Result, Status, Verdict
from pensdpy.run import Run
from pensdpy.scores import origin

STALLED = (Status.INACCURATE, Status.NUMERICAL_ERROR)
FAR_FROM_SOLVED = 1e-3


def solve(problem: Problem, method: Source = "auto", /, **overrides: Any) -> Result:
    """Solve `problem` with a preset, a YAML file, a mapping or a `Method`, changed by `overrides`.

    Numerical trouble, the time limit and Ctrl-C all end in a result that holds the best iterate.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(f"solve needs a Problem, not {type(problem).__name__}; pensdpy.read(path) loads a file")
    job = _Solve(problem, configure(method, **overrides))
    with one_pool(job.method.threads), np.errstate(all="ignore"):
        try:
            verdict = job.solve()
        except Stop as stop:
            verdict = stop.verdict
        except KeyboardInterrupt:
            verdict = Verdict(Status.INTERRUPTED, "interrupted by the user")
        except MemoryError as error:
            verdict = Verdict(Status.NUMERICAL_ERROR, f"out of memory: {error}", "memory")
        return job.result(verdict)


class _Solve:
    def __init__(self, problem: Problem, method: Method) -> None:
        loops()  # compiling is not part of the solve's time
        self.problem, self.method = problem, method
        self.ledger = Ledger(method.time_limit, method.observers)
        self.answer: Run | None = None
        self.certificate: Solution | None = None

    def solve(self) -> Verdict:
        run = self.answer = self._prepare(self.problem, self.method)
        outcome = self._attempt(run)
        if isinstance(outcome, Proof):
            return self._unbounded_if_feasible(outcome) if outcome.ray else self._infeasible(outcome)
        lost = outcome.status in STALLED and run.scores.best.error > FAR_FROM_SOLVED
        # An objective can keep the multipliers from showing a certificate.
        if lost and self.method.diagnose and self.problem.objective.any():
            found = self._attempt(self._feasibility_run())
            if isinstance(found, Proof):
                return self._infeasible(found)
        if outcome.cause == "factorisation" and not lost:  # it ran into rounding on the way to the last digits
            return outcome._replace(status=Status.INACCURATE)
        return outcome

    def result(self, verdict: Verdict) -> Result:
        ledger = self.ledger
        with ledger.phase("postsolve"):
            solution, errors = self.answer.scores.solution() if self.answer else origin(self.problem)
        if verdict.status == Status.UNBOUNDED and self.certificate:  # that run had no objective
            errors = dimacs_errors(self.problem, solution)
        solved = self.answer is not None and self.answer.scores.solved
        if verdict.status == Status.OPTIMAL and not (solved and abs(errors).max() <= self.method.tolerance):
            verdict = Verdict(Status.INACCURATE, "stopped before the errors were within the tolerance", "no_progress")
        if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED) and self.certificate is None:
            verdict = Verdict(Status.INACCURATE, f"stopped as {verdict.status} without a certificate", "no_progress")
        return Result(
            *verdict,
            objective=float(self.problem.objective @ solution.x),
            dimacs=tuple(error + 0.0 for error in errors.tolist()),
            seconds=ledger.seconds,
            solution=solution,
            certificate=self.certificate,
            counts=ledger.counts,
            phases=tuple(ledger.phases.values()),
            timings=dict(ledger.timings),
            history=tuple(ledger.history),
            notes=tuple(ledger.notes),
            method=describe(self.method),
        )

    def _prepare(self, problem: Problem, method: Method) -> Run:
        with self.ledger.phase("presolve"):
            presolved = method.presolve.apply(problem)
            for note in presolved.notes:
                self.ledger.note(note)
            return Run(presolved, method, self.ledger)

    def _attempt(self, run: Run) -> Verdict | Proof:
        """The method from its start and, while it stalls, from each restart."""
        if run.presolved.proof:
            return run.presolved.proof
        verdict = Verdict(Status.NUMERICAL_ERROR, "the start gave no iterate")
        for start in (run.method.start, *run.method.restarts):
            run.restart()
            run.started.append(start)
            try:
                if (iterate := start.begin(run)) is not None:
                    with self.ledger.phase("augmented_lagrangian"):
                        verdict = outer_loop(iterate, run)
            except Proof as proof:
                return proof
            except np.linalg.LinAlgError as error:
                verdict = Verdict(Status.NUMERICAL_ERROR, str(error), "factorisation")
            except Stop as stop:
                if stop.verdict.status not in STALLED:
                    raise
                verdict = stop.verdict
            if verdict.status not in STALLED:
                break
        return verdict

    def _feasibility_run(self) -> Run:
        self.ledger.note("solved again without the objective, to decide whether any x is feasible")
        problem = self.problem
        constraints = (problem.blocks, problem.inequalities, problem.equalities)
        # A loose tolerance may excuse a rough optimum, but not a wrong status.
        method = replace(self.method, tolerance=min(self.method.tolerance, 1e-7))
        return self._prepare(Problem(0 * problem.objective, *constraints, layout=problem.layout), method)

    def _infeasible(self, proof: Proof) -> Verdict:
        self.certificate = proof.certificate
        return Verdict(Status.INFEASIBLE, "no x satisfies the constraints; the certificate is verified")

    def _unbounded_if_feasible(self, ray: Proof) -> Verdict:
        run = self._feasibility_run()
        found = self._attempt(run)
        if isinstance(found, Proof):
            return self._infeasible(found)
        if run.scores.best.primal_error > run.method.tolerance:
            message = "infeasible or unbounded: there is a ray, but no feasible x was found"
            return Verdict(Status.INACCURATE, message, "no_progress")
        self.answer, self.certificate = run, ray.certificate
        return Verdict(Status.UNBOUNDED, "x is feasible and the objective falls without bound along a verified ray")
