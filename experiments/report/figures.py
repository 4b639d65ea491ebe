"""The report's figures."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter

from pensdpy.experiments.drawing import COLOURS, GREY, line_style
from pensdpy.experiments.report.comparison import Comparison
from pensdpy.experiments.report.statistics import performance_ratios
from pensdpy.experiments.report.tables import STEPS
from pensdpy.experiments.text import for_figure
from pensdpy.problems.arrays import Array

WIDTH = 9.0  # inches
PANELS = 12  # problems in one figure of convergence curves
LONGEST_NAME = 48
CLOCK_LABELS = {"solve": "solve seconds", "process": "whole-process seconds"}


class Drawn(NamedTuple):
    section: str
    name: str
    """Of its files."""
    description: str
    figure: Figure


def figures(comparison: Comparison) -> Iterator[Drawn]:
    """Call and render within `house_style`."""
    yield _profile(comparison, "seconds", "spent", CLOCK_LABELS[comparison.options.clock])
    # A count compares solvers only if all of them take such steps.
    counted = {column: label for column, label in STEPS.items() if _all_take(comparison, column)}
    for column, label in counted.items():
        yield _profile(comparison, column, column, label)
    curves = set(comparison.history["problem"])
    problems = [problem for problem in comparison.problems if problem in curves]
    for column, label in {**dict(list(counted.items())[-1:]), "seconds": CLOCK_LABELS["solve"]}.items():
        for start in range(0, len(problems), PANELS):
            name = f"convergence-{column}" + (f"-{start // PANELS + 1}" if len(problems) > PANELS else "")
            figure = _convergence(comparison, problems[start : start + PANELS], column, label)
            yield Drawn("convergence", name, f"Error against {label}", figure)
    for prefix in ("phase", "kernel"):
        if any(column.startswith(f"{prefix}.") for column in comparison.cells):
            yield Drawn("times", f"{prefix}s", f"Seconds by {prefix}", _times(comparison, f"{prefix}."))


def _all_take(comparison: Comparison, column: str) -> bool:
    return bool((comparison.grid(column) > 0).any(axis=0).all())


def _profile(comparison: Comparison, name: str, column: str, label: str) -> Drawn:
    costs = np.maximum(comparison.grid(column), 1 if column in STEPS else 1e-6)
    ratios = performance_ratios(np.where(comparison.grid("accepted") > 0, costs, np.inf))
    end = max(2.0, ratios[np.isfinite(ratios)].max(initial=1.0)) ** 1.08
    figure = Figure((WIDTH * 0.8, max(3.4, 0.21 * len(comparison.solvers))))
    axes = figure.subplots()
    for index, own in enumerate(ratios.T):
        steps = np.unique(np.r_[1.0, own[np.isfinite(own)], end])
        axes.step(
            steps, (own <= steps[:, None]).mean(axis=1), where="post", zorder=3 - index / 1e6, **line_style(index)
        )
    axes.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02), ylabel="problems solved")
    axes.set_xlabel(f"within this factor of the least {label}")
    axes.xaxis.set_major_locator(LogLocator(2, (1.0, 1.25, 1.5) if end < 5 else (1.0,), numticks=12))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(*_legend(comparison.solvers), loc="outside right upper")
    return Drawn("profiles", f"profile-{name}", f"Performance profile of {label}", figure)


def _convergence(comparison: Comparison, problems: Sequence[str], column: str, label: str) -> Figure:
    across = 2 if len(problems) == 4 else min(3, len(problems))
    down, (handles, names) = math.ceil(len(problems) / across), _legend(comparison.solvers)
    side_by_side = max(1, min(len(names), int(WIDTH / (0.6 + 0.068 * max(map(len, names))))))
    legend_rows = math.ceil(len(names) / side_by_side)
    figure = Figure((WIDTH, 0.6 + 2.3 * down + 0.21 * legend_rows))
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, problem in zip(panels, problems, strict=False):
        _panel(axes, comparison, problem, column)
    for axes in panels[len(problems) :]:
        axes.remove()
    for axes in panels[: len(problems)][-across:]:
        axes.set_xlabel(label)
    figure.supylabel("largest DIMACS error", fontsize="medium")
    figure.legend(handles, names, loc="outside upper center", ncols=math.ceil(len(names) / legend_rows))
    return figure


def _panel(axes: Axes, comparison: Comparison, problem: str, column: str) -> None:
    """Each solver's estimates as a line, and its scored answer as a dot, or a cross if that is not accepted."""
    history, cells = comparison.history[comparison.history["problem"] == problem], comparison.cells.loc[problem]
    least = cells["tolerance"].min()
    for index, (solver, cell) in enumerate(cells.iterrows()):
        style, own = line_style(index), history[(history["solver"] == solver) & (history[column] > 0)]
        axes.plot(own[column], _clipped(own["error"].to_numpy(), least), linewidth=1.2, **style)
        if cell[column] > 0:
            end = own[column].max() if len(own) else cell[column]
            marker = "o" if cell["accepted"] else "x"
            axes.plot(end, _clipped(cell["error"], least), marker, color=style["color"], markersize=4.5, zorder=3)
    axes.axhline(comparison.options.accept or least, color=GREY, linestyle=":", linewidth=1)
    axes.set(title=_short(problem), xscale="log", yscale="log")
    if len(ends := cells[column][cells[column] > 0]):
        axes.set_xlim(ends.min() / 12, ends.max() * 1.5)
        narrow = ends.max() < 20 * ends.min()
        axes.xaxis.set_major_locator(LogLocator(subs=(1.0, 3.0) if narrow else (1.0,), numticks=9))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    # Plain labels and no minor ticks: mathematical text and ticks take most of the time to draw.
    axes.yaxis.set_major_locator(LogLocator(numticks=7))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"1e{math.log10(value):.0f}"))
    axes.minorticks_off()


def _clipped(errors: Array, tolerance: float) -> Array:
    """An exact answer or a wild iterate must not squeeze the range that matters."""
    return np.clip(errors, tolerance / 1e3, max(1e3, tolerance))


def _times(comparison: Comparison, prefix: str) -> Figure:
    cells = comparison.cells
    parts = cells[[column for column in cells if column.startswith(prefix)]].dropna(how="all")
    totals = parts.groupby(level=1, sort=False).sum()
    rest = cells["seconds"][parts.index].groupby(level=1, sort=False).sum() - totals.sum(axis=1)
    totals = totals[totals.sum().nlargest(len(COLOURS)).index].assign(
        **{"other": lambda shown: rest.clip(lower=0) + totals.sum(axis=1) - shown.sum(axis=1)}
    )
    totals = totals.loc[[solver for solver in comparison.solvers if solver in totals.index]]
    figure = Figure((WIDTH, max(0.4 + 0.21 * totals.shape[1], 0.7 + 0.28 * len(totals))))
    axes, left = figure.subplots(), np.zeros(len(totals))
    colours = [*COLOURS[: totals.shape[1] - 1], "#bbbbbb"]
    for column, colour in zip(totals, colours, strict=True):
        axes.barh(range(len(totals)), totals[column], 0.65, left, color=colour)
        left = left + totals[column].to_numpy()
    axes.set_yticks(range(len(totals)), [_short(name) for name in totals.index])
    axes.set(xlabel="solve seconds, summed over the problems", ylim=(len(totals) - 0.3, -0.7))
    axes.grid(False, axis="y")
    names = [_short(column.removeprefix(prefix).replace("_", " ")) for column in totals]
    figure.legend([Patch(color=colour) for colour in colours], names, loc="outside right upper")
    return figure


def _legend(solvers: Sequence[str]) -> tuple[list[Line2D], list[str]]:
    return [Line2D([], [], **line_style(index)) for index in range(len(solvers))], list(map(_short, solvers))


def _short(name: str) -> str:
    half = LONGEST_NAME // 2
    return for_figure(name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")
