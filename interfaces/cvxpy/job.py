"""The runs of the solver that one call from CVXPY takes."""

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from cvxpy import settings

from pensdpy.driver import STALLED, solve
from pensdpy.interfaces.cvxpy.forms import Choice, choose_form
from pensdpy.interfaces.cvxpy.outcome import NEARLY_SOLVED, Outcome, interpret, unbounded_status
from pensdpy.interfaces.cvxpy.program import Program
from pensdpy.ledger import Stop
from pensdpy.method import Method
from pensdpy.problems import ProblemError
from pensdpy.result import Iteration, Result, Status
from pensdpy.strategies.start.warm import Warm

WARM_ERROR = 1e-2  # from farther away a warm start takes more steps than a cold one
FEASIBILITY_TOLERANCE = 1e-7
LEAST_TIME = 1e-9


class Memory(NamedTuple):
    """An optimal outcome, and the Newton steps of the last cold solve."""

    outcome: Outcome
    cold_steps: int


class Job:
    def __init__(self, model: Program, method: Method, choice: Choice, verbose: bool) -> None:
        self.model, self.method, self.verbose = model, method, verbose
        started = perf_counter()
        self.form = choose_form(model, choice)
        self.problem = self.form.program.problem()
        self.setup_seconds = perf_counter() - started
        self.results: list[Result] = []
        self.memory: Memory | None = None

    def solve(self, memory: Memory | None = None) -> Outcome:
        """A warm start counts only if it ends optimal. Otherwise the answer is that of a cold solve."""
        self._say(
            f"{self.form.name} form: {self.problem.variables} variables, {self.form.program.cones.zero} equalities"
        )
        if memory is not None and self._can_resume(memory.outcome):
            self._say("warm start")
            outcome = self._run(_warm(self.method, memory.outcome.result, memory.cold_steps))
            if outcome.status == settings.OPTIMAL:
                self.memory = Memory(outcome, memory.cold_steps)
                return outcome
            self._say("cold start")
        outcome = self._run(self.method)
        cold_steps = outcome.result.newton_steps
        if outcome.result.status == Status.OPTIMAL and outcome.status != settings.OPTIMAL:
            outcome = self._tightened(outcome)
        if outcome.status == settings.OPTIMAL:
            self.memory = Memory(outcome, cold_steps)
        return self._with_feasibility(outcome) if self._feasibility_is_open(outcome) else outcome

    def _run(self, method: Method) -> Outcome:
        result = solve(self.problem, self._in_time(method))
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.results.append(result)
        self._say(f"{result.status}: {result.message}")
        return interpret(result, self.form, self.model, self.method.tolerance)

    def _can_resume(self, earlier: Outcome) -> bool:
        # Under a time limit, a failed warm start could use up the time in which a cold one succeeds.
        if self.method.time_limit is not None or earlier.form != self.form.name:
            return False
        try:
            earlier.result.solution.check_fits(self.problem)
        except ProblemError:  # new parameter values can change which variables are eliminated
            return False
        return max(map(abs, self.model.errors(self.form.restore(earlier.result.solution)))) <= WARM_ERROR

    def _tightened(self, outcome: Outcome) -> Outcome:
        """The form was solved, but its errors are measured on other scales than the model's."""
        tolerance = 0.3 * outcome.result.error * self.method.tolerance / outcome.error
        if not tolerance > 0:
            return outcome
        self._say(f"the model's error is {outcome.error:.1e}; solving again to {tolerance:.1e}")
        again = self._run(replace(self.method, tolerance=tolerance))
        if again.error <= self.method.tolerance:
            return replace(again, status=settings.OPTIMAL)
        return min(outcome, again, key=lambda candidate: candidate.error)

    def _feasibility_is_open(self, outcome: Outcome) -> bool:
        """The solver's own diagnosis of a dual form is about the dual's constraints, not the model's."""
        if outcome.status == settings.INFEASIBLE_OR_UNBOUNDED:
            return bool(self.model.c.any())
        lost = outcome.result.status in STALLED and outcome.result.cause != "memory" and outcome.error > NEARLY_SOLVED
        return lost and self.form.name == "dual" and self.method.diagnose and bool(self.model.c.any())

    def _with_feasibility(self, outcome: Outcome) -> Outcome:
        self._say("solving without the objective, to decide whether the model is feasible")
        method = replace(self._in_time(self.method), tolerance=min(self.method.tolerance, FEASIBILITY_TOLERANCE))
        job = Job(replace(self.model, c=0 * self.model.c), method, "dual", self.verbose)
        found = job.solve()
        self.results += job.results
        if found.status in (settings.INFEASIBLE, settings.INFEASIBLE_INACCURATE):
            return found
        if found.status == settings.OPTIMAL and outcome.status == settings.INFEASIBLE_OR_UNBOUNDED:
            assert outcome.x is not None
            return replace(outcome, status=unbounded_status(self.model, outcome.x))
        return outcome

    def _in_time(self, method: Method) -> Method:
        """All runs share one time limit."""
        if method.time_limit is None or not self.results:
            return method
        spent = self.setup_seconds + sum(result.seconds for result in self.results)
        return replace(method, time_limit=max(method.time_limit - spent, LEAST_TIME))

    def _say(self, text: str) -> None:
        if self.verbose:
            print(text, flush=True)


def _warm(method: Method, earlier: Result, budget: int) -> Method:
    """The method from an earlier solution, which gives up after `budget` Newton steps."""

    def watch(iteration: Iteration) -> None:
        if iteration.newton_steps > budget:
            raise Stop(Status.ITERATION_LIMIT, "the warm start takes more steps than a cold one")

    observers = (*method.observers, watch)
    return replace(method, start=Warm(earlier.solution), restarts=(), diagnose=False, observers=observers)
