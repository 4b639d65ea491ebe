"""`pensdpy sweep` and `report`."""

import sys
from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from pensdpy import experiments
from pensdpy.configuration.building import parse_settings
from pensdpy.experiments.extras import require_sweeps
from pensdpy.experiments.study.shipped import shipped_studies
from pensdpy.interfaces.terminal import printable

Names: TypeAlias = Annotated[
    list[str] | None, typer.Option(metavar="NAMES", help="Only these: names or patterns, joined by commas.")
]


def sweep(
    study: Annotated[str, typer.Argument(metavar="STUDY", help=f"A YAML file, or {', '.join(shipped_studies())}.")],
    output: Annotated[Path | None, typer.Option(metavar="FOLDER", help="The store; default results/STUDY.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Problem files; default PENSDPY_DATA.")] = None,
    problems: Names = None,
    solvers: Names = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="key=value", help="Replace a top-level key of the study.")
    ] = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Runs at a time on this machine.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    retry: Annotated[bool, typer.Option("--retry", help="Repeat runs that crashed or met a limit.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the study and list its runs.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Do not write the report at the end.")] = False,
) -> None:
    """Run or resume a study, and report on it. Exit code: 0 every run has a row, 1 interrupted, 2 bad input."""
    require_sweeps()
    problems, solvers, changes = _split(problems), _split(solvers), parse_settings(settings or ())
    if dry_run:
        from pensdpy.experiments.progress import overview, run_names
        from pensdpy.experiments.study.plan import plan_study
        from pensdpy.experiments.sweep import pending_runs, store_of

        plan = plan_study(study, data, problems, solvers, changes)
        (store := store_of(plan, output)).require_usable()
        pending = pending_runs(plan, store, retry)
        keys, names = {run.key for run in pending}, run_names(plan.runs)
        lines = [f"{'to do' if run.key in keys else 'done ':<7}{names[id(run)]}".rstrip() for run in plan.runs]
        _show("\n".join([*lines, *overview(plan, pending)]))
        return
    try:
        folder = experiments.run_study(
            study, output, data=data, problems=problems, solvers=solvers, settings=changes,
            jobs=jobs, scheduler=scheduler, retry=retry,
        )  # fmt: skip
    except KeyboardInterrupt:
        print("interrupted; the same command resumes the sweep", file=sys.stderr)
        raise typer.Exit(1) from None
    _show(f"results: {folder}")
    if not no_report:
        report(folder)


def report(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The folder that a sweep wrote.")],
    output: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Default RESULTS/report.")] = None,
    clock: Annotated[str | None, typer.Option(metavar="solve|process", help="Which seconds to compare.")] = None,
    accept: Annotated[float | None, typer.Option(metavar="ERROR", help="Count errors up to this as solved.")] = None,
    shift: Annotated[float | None, typer.Option(metavar="SECONDS", help="Of the geometric means.")] = None,
) -> None:
    """Write a study's report. It is an HTML page, with tables as CSV and LaTeX, and figures as PDF and PNG."""
    require_sweeps()
    from pensdpy.experiments.report.comparison import compare
    from pensdpy.experiments.report.tables import summary_table
    from pensdpy.experiments.report.writer import write_comparison

    comparison = compare(results, clock, accept, shift)
    _show(f"\n{summary_table(comparison).as_text()}\n")
    for warning in comparison.warnings():
        print(printable(f"warning: {warning}"), file=sys.stderr)
    _show(f"report: {write_comparison(comparison, output)}")


def _show(text: str) -> None:
    print(printable(text), flush=True)


def _split(options: list[str] | None) -> list[str] | None:
    return [name.strip() for option in options for name in option.split(",")] if options else None
