"""`pensdpy reproduce` and `compare`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pensdpy.errors import require
from pensdpy.experiments.extras import require_sweeps
from pensdpy.interfaces.cli.experiments import options
from pensdpy.interfaces.cli.experiments.options import show, split

DIFFERENT = 1


def reproduce(
    results: options.Results,
    output: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Keep the new runs, and resume there.")] = None,
    data: options.Data = None,
    problems: options.Names = None,
    solvers: options.Names = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the runs and the plug-ins; run nothing.")] = False,
) -> None:
    """Run a results folder again and compare. This runs the folder's plug-ins, which are Python code.

    Exit code: 0 everything agrees, 1 something differs, 2 bad input.
    """
    require_sweeps()
    from pensdpy.experiments.checking.agreement import agreement
    from pensdpy.experiments.checking.replanning import replan
    from pensdpy.experiments.progress import listing
    from pensdpy.experiments.store import Store
    from pensdpy.experiments.sweep import pending_runs, sweeping

    is_apart = output is None or output.resolve() != results.resolve()
    require(is_apart, "--output must be another folder than the one to reproduce")
    replanned = replan(Store(results), data, split(problems), split(solvers))
    plan, code = replanned.plan, "".join(f"\n  {file}" for file in replanned.code)
    show(f"reproducing runs the folder's plug-ins, which are Python code:{code}" if code else "there are no plug-ins")
    with tempfile.TemporaryDirectory(prefix="pensdpy-reproduce-") as scratch, sweeping(jobs, scheduler) as running:
        store = Store(output or scratch)
        if dry_run:
            show("\n".join(listing(plan, pending_runs(plan.runs, store, retry=False))))
            return
        running.complete(plan, store)
        outcome = agreement(replanned, results, store.folder)
    show("\n".join(outcome.lines))
    raise typer.Exit(0 if outcome.holds else DIFFERENT)


def compare(
    before: Annotated[Path, typer.Argument(metavar="A", help="The results before a change.")],
    after: Annotated[Path, typer.Argument(metavar="B", help="The results after it.")],
) -> None:
    """Compare two results folders. It shows what a change did, problem by problem."""
    require_sweeps()
    from pensdpy.experiments.checking.change import describe_change

    show("\n".join(describe_change(before, after)))
