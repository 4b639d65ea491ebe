"""The figure of one solve, for `pensdpy solve --plot`."""

from collections.abc import Mapping, Sequence
from itertools import cycle, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pensdpy.experiments.extras import require_extra
from pensdpy.experiments.text import for_figure
from pensdpy.problems import FormatError
from pensdpy.result import Iteration, Phase, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".pdf", ".svg")


def check_plot_path(path: Path) -> None:
    """Raise `InputError` now if `plot_run` could not draw to this name."""
    if path.suffix.lower() not in SUFFIXES:
        raise FormatError(f"{path}: a figure's name must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}")
    require_extra("sweeps", "a figure", "matplotlib")


def plot_run(result: Result, path: Path, title: str) -> None:
    """The error, the penalty parameter and the objective step by step, and where the time went."""
    check_plot_path(path)
    from matplotlib.figure import Figure

    from pensdpy.experiments.drawing import COLOURS, GREY, house_style, render, save

    rows = [row for row in result.history if not row.inner]
    names = dict.fromkeys([*(row.phase for row in rows), *(phase.name for phase in result.phases)])
    colours = dict(zip(names, cycle(COLOURS)))
    with house_style():
        figure = Figure((10, 3.4))
        error, objective, times = figure.subplots(1, 3, width_ratios=(3, 3, 2))
        _curve(error, rows, [row.error for row in rows], colours, marker="o")
        _curve(error, rows, [row.penalty for row in rows], colours, linestyle="--", linewidth=1)
        error.axhline(result.method["tolerance"], color=GREY, linestyle=":", linewidth=1)
        distances = [abs(row.objective - result.objective) / (1 + abs(result.objective)) for row in rows]
        _curve(objective, rows[:-1], distances[:-1], colours, marker="o")
        objective.sharex(error)
        error.set_title("estimated DIMACS error, and p (dashed)")
        objective.set_title("relative distance from the final objective")
        _bars(times, result.phases, colours)
        figure.suptitle(
            f"{for_figure(title)}: {result.status}, objective {result.objective:.8g}, error {result.error:.1e}, "
            f"{result.newton_steps} Newton and {result.cg_steps} CG steps, {result.seconds:.2f} s"
        )
        save(path, render(figure, path.suffix.lower()[1:]))


def _curve(
    axes: "Axes", rows: Sequence[Iteration], values: Sequence[float], colours: Mapping[str, str], **style: Any
) -> None:
    """On a logarithmic axis, in the colour of each row's phase."""
    points = [(row, value) for row, value in zip(rows, values, strict=True) if 1e-30 < value < 1e30]
    axes.set(xlabel="Newton steps", yscale="log")
    for phase, group in groupby(points, lambda point: point[0].phase):
        steps, heights = zip(*((row.newton_steps, value) for row, value in group), strict=True)
        axes.plot(steps, heights, color=colours[phase], markersize=3, **style)
    if not axes.lines:
        axes.set_ylim(1e-10, 1)
    axes.locator_params("x", integer=True)


def _bars(axes: "Axes", phases: Sequence[Phase], colours: Mapping[str, str]) -> None:
    places = range(len(phases))
    axes.barh(places, [phase.seconds for phase in phases], 0.6, color=[colours[phase.name] for phase in phases])
    axes.set_yticks(places, [for_figure(phase.name.replace("_", " ")) for phase in phases])
    axes.set(title="phases", xlabel="seconds", ylim=(len(phases) - 0.4, -0.6))
    axes.grid(False, axis="y")
