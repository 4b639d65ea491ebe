"""The figure of one solve, for `pensdpy solve --plot`."""

import math
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from pensdpy.experiments.extras import require_extra
from pensdpy.experiments.text import for_figure
from pensdpy.problems import FormatError
from pensdpy.result import Phase, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".pdf", ".svg")


def check_plot_path(path: Path) -> None:
    """Raise `InputError` now if `plot_run` could not draw to this name."""
    if path.suffix.lower() not in SUFFIXES:
        raise FormatError(f"{path}: a figure's name must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}")
    require_extra("sweeps", "a figure", "matplotlib")


def plot_run(result: Result, path: Path, title: str) -> None:
    """The error and the penalty parameter step by step, and where the time went."""
    check_plot_path(path)
    from matplotlib.figure import Figure

    from pensdpy.experiments.drawing import COLOURS, GREY, house_style, render, save

    with house_style():
        figure = Figure((10, 3.4))
        error, penalty, times = figure.subplots(1, 3, width_ratios=(3, 3, 2))
        colours = {phase.name: COLOURS[i % len(COLOURS)] for i, phase in enumerate(_iterating_first(result))}
        _curve(error, result, "error", "estimated largest DIMACS error", colours)
        _curve(penalty, result, "penalty", "penalty parameter p", colours)
        error.axhline(result.method["tolerance"], color=GREY, linestyle=":", linewidth=1)
        names = [phase.name for phase in result.phases]
        seconds = [phase.seconds for phase in result.phases]
        times.barh(range(len(names)), seconds, 0.6, color=[colours[name] for name in names])
        times.set_yticks(range(len(names)), [for_figure(name.replace("_", " ")) for name in names])
        times.set(xlabel="seconds", ylim=(len(names) - 0.4, -0.6))
        times.grid(False, axis="y")
        figure.suptitle(
            f"{for_figure(title)}: {result.status}, objective {result.objective:.8g}, error {result.error:.1e}, "
            f"{result.newton_steps} Newton and {result.cg_steps} CG steps, {result.seconds:.2f} s"
        )
        save(path, render(figure, path.suffix.lower()[1:]))


def _iterating_first(result: Result) -> list[Phase]:
    """So that the curves get the strongest colours."""
    iterating = {row.phase for row in result.history}
    return sorted(result.phases, key=lambda phase: phase.name not in iterating)


def _curve(axes: "Axes", result: Result, quantity: str, label: str, colours: dict[str, str]) -> None:
    from matplotlib.ticker import MaxNLocator

    rows = [row for row in result.history if not row.inner and 0 < getattr(row, quantity) < math.inf]
    for phase, group in groupby(rows, lambda row: row.phase):
        steps, values = zip(*((row.newton_steps, getattr(row, quantity)) for row in group), strict=True)
        axes.plot(steps, values, marker="o", markersize=3, color=colours.get(phase))
    if not rows:
        axes.set_ylim(result.method["tolerance"] / 10, max(1, result.method["tolerance"]))
    axes.set(xlabel="Newton steps", ylabel=label, yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
