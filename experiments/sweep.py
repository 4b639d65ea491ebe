"""Runs what a study asks for and its store does not hold yet."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pensdpy.errors import require
from pensdpy.experiments.extras import require_extra
from pensdpy.experiments.progress import showing
from pensdpy.experiments.running.local import run_locally
from pensdpy.experiments.running.supervisor import CRASH, MEMORY_LIMIT
from pensdpy.experiments.store import DamagedFile, Store
from pensdpy.experiments.study.plan import Plan, PlannedRun, plan_study
from pensdpy.result import Status

CUT_SHORT = (CRASH, MEMORY_LIMIT, Status.TIME_LIMIT)


def run_study(
    study: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    problems: Sequence[str] | None = None,
    solvers: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    retry: bool = False,
    quiet: bool = False,
) -> Path:
    """Run or resume a study, given as a YAML file or a shipped study's name. Returns the folder of its results.

    The arguments are the options of `pensdpy sweep`; `settings` stands for `--set`.
    """
    require(jobs >= 1, "jobs must be at least 1")
    require(jobs == 1 or scheduler is None, "jobs is for this machine; a cluster takes one run for each worker thread")
    if scheduler is not None:
        require_extra("dask", "a scheduler", "distributed")
    chosen = ([names] if isinstance(names, str) else names for names in (problems, solvers))
    plan = plan_study(study, data, next(chosen), next(chosen), settings)
    store = store_of(plan, output)
    with store.writing(_index(plan)):
        pending = pending_runs(plan, store, retry)
        if scheduler is None or not pending:
            outcomes = run_locally(pending, jobs)
        else:
            from pensdpy.experiments.running.cluster import run_on_cluster

            outcomes = run_on_cluster(pending, scheduler)
        with showing(plan, pending, quiet) as show, closing(outcomes):
            for run, outcome in outcomes:
                store.add(run.key, run.labels, outcome | _conditions(run) | plan.commits)
                show(run, outcome)
    return store.folder


def store_of(plan: Plan, output: str | os.PathLike[str] | None) -> Store:
    return Store(Path("results", plan.name) if output is None else output)


def pending_runs(plan: Plan, store: Store, retry: bool) -> list[PlannedRun]:
    """Runs that differ in their names alone are done once."""
    first = {run.key: run for run in reversed(plan.runs)}
    return [run for run in plan.runs if first[run.key] is run and not _is_finished(run, store, retry)]


def _is_finished(run: PlannedRun, store: Store, retry: bool) -> bool:
    with suppress(DamagedFile):
        if record := store.record(run.key):
            # The builds differ if the solver was edited while the sweep was under way.
            return record["row"]["build"] == run.job["build"] and not (retry and record["row"]["status"] in CUT_SHORT)
    return False


def _index(plan: Plan) -> dict[str, Any]:
    return {
        "title": plan.study.title or plan.name,
        "description": plan.study.description,
        "report": plan.study.report.model_dump(),
        "skipped": plan.skipped,
        "runs": [{"key": run.key, "labels": run.labels} for run in plan.runs],
    }


def _conditions(run: PlannedRun) -> dict[str, Any]:
    return {
        **run.solver.limits,
        "memory_limit": run.job["memory_limit"],
        "peer": run.solver.peer,
        "configuration": run.solver.configuration,
        "plugins": run.solver.plugins,
        "problem_digest": run.instance.digest,
    }
