"""A line for each run as it ends and, on a terminal, a bar of what is left."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console
from rich.text import Text

from pensdpy.experiments.study.plan import Plan, PlannedRun
from pensdpy.experiments.text import counted, one_line


def listing(plan: Plan, pending: Sequence[PlannedRun]) -> list[str]:
    """What `--dry-run` shows."""
    keys, names = {run.key for run in pending}, _run_names(plan.runs)
    lines = [f"{'to do' if run.key in keys else 'done ':<7}{names[id(run)]}".rstrip() for run in plan.runs]
    return [*lines, *_overview(plan, pending)]


def _overview(plan: Plan, pending: Sequence[PlannedRun]) -> list[str]:
    kinds = ("problem", "solver", "repeat")
    factors = " x ".join(counted(len({run.labels[kind] for run in plan.runs}), kind) for kind in kinds)
    finished = len({run.key for run in plan.runs}) - len(pending)
    return [
        *(one_line(f"skipped {name}: {reason}") for name, reason in plan.skipped.items()),
        f"{one_line(plan.source.name)}: {factors}; {counted(finished, 'run')} finished, {len(pending)} to do",
    ]


def _run_names(runs: Sequence[PlannedRun]) -> dict[int, str]:
    """Problem, solver and any repeat in aligned columns, by the `id` of the run."""
    problem, solver = (max((len(run.labels[key]) for run in runs), default=0) for key in ("problem", "solver"))
    form = f"{{problem:<{problem}}}  {{solver:<{solver}}}" + "  #{repeat}" * any(run.labels["repeat"] for run in runs)
    return {id(run): form.format_map(run.labels) for run in runs}


@contextmanager
def showing(
    plan: Plan, pending: Sequence[PlannedRun], quiet: bool
) -> Iterator[Callable[[PlannedRun, Mapping[str, Any]], None]]:
    """Yields the function to call with each run that ends."""
    console, names = Console(stderr=True, quiet=quiet, soft_wrap=True), _run_names(pending)
    console.print(Text("\n".join(_overview(plan, pending))))
    columns = (progress.BarColumn(), "{task.remaining:.0f} left,", progress.TimeElapsedColumn(), "gone, about")
    estimate = (progress.TimeRemainingColumn(), "to go")
    hidden = quiet or not console.is_terminal
    # One refresh a second: the bar shares the processor with runs that are being timed.
    options: dict[str, Any] = {"refresh_per_second": 1, "speed_estimate_period": 1e9, "transient": True}
    with progress.Progress(*columns, *estimate, console=console, disable=hidden, **options) as bar:
        task, total = bar.add_task("", total=len(pending)), str(len(pending))

        def show(run: PlannedRun, row: Mapping[str, Any]) -> None:
            bar.advance(task)
            count = f"{bar.tasks[0].completed:>{len(total)}.0f}/{total}"
            style = "" if row["solved"] else "yellow" if row.get("error") is not None else "red"
            console.print(Text(f"{count}  {names[id(run)]}  {_outcome(row, run.job['tolerance'])}", style))

        yield show


def _outcome(row: Mapping[str, Any], tolerance: float) -> str:
    parts = [f"{row['status']:<15}"]
    if row.get("error") is not None:
        parts.append(f"{row['seconds']:8.2f} s  error {row['error']:.1e}")
        parts.append(f" > {tolerance:g}" if not row["solved"] and row["error"] > tolerance else "")
    if not row["solved"]:
        parts.append(f"  {one_line(row['message'])}")
    return "".join(parts)
