"""The report's tables, and their forms as text, CSV and LaTeX."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pensdpy.experiments.report.comparison import NEARLY, Comparison
from pensdpy.experiments.report.statistics import shifted_geometric_mean
from pensdpy.experiments.running.answers import WITHOUT_OPTIMUM
from pensdpy.experiments.text import for_csv, for_latex, one_line

STEP_SHIFT = 10
STEPS = {"newton_steps": "Newton steps", "cg_steps": "CG steps"}


class Cell(NamedTuple):
    text: str
    value: Any
    """What the CSV file holds."""
    best: bool = False
    failed: bool = False
    note: str = ""


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[Cell]]

    def as_text(self) -> str:
        lines = [[one_line(text) for text in line] for line in (self.header, *([c.text for c in r] for r in self.rows))]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join("  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines)

    def as_csv(self) -> str:
        return to_csv([self.header, *([cell.value for cell in row] for row in self.rows)])

    def as_latex(self) -> str:
        """A tabular for the package booktabs."""

        def shown(cell: Cell) -> str:
            text = for_latex(cell.text)
            return rf"\textbf{{{text}}}" if cell.best else rf"\textit{{{text}}}" if cell.failed else text

        head = " & ".join(map(for_latex, self.header)) + r" \\"
        body = [" & ".join(map(shown, row)) + r" \\" for row in self.rows]
        opening = rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}"
        return "\n".join([opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def summary_table(comparison: Comparison) -> Table:
    """A row a solver."""

    def means(column: str, shift: float) -> list[float]:
        return [shifted_geometric_mean(_known(values), shift) for values in comparison.grid(column).T]

    charged, count = means("charged", comparison.options.shift), len(comparison.problems)
    columns = {
        "solver": [Cell(name, name) for name in comparison.solvers],
        "solved": _column(comparison.grid("accepted").sum(axis=0).astype(int).tolist(), f"{{}}/{count}", max),
        f"within {NEARLY}x": _column(comparison.grid("nearly").sum(axis=0).astype(int).tolist(), f"{{}}/{count}", max),
        "charged seconds": _column(charged),
        "ratio": _column([mean / min(charged) for mean in charged], "{:.2f}"),
        "spent seconds": _column(means("spent", comparison.options.shift)),
    }
    for column, label in STEPS.items():
        if (comparison.grid(column) > 0).any():
            columns[label] = _column(means(column, STEP_SHIFT), "{:.0f}", None)
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def problem_table(comparison: Comparison, column: str) -> Table:
    """A row a problem and a column a solver. In the CSV file, a run that is not accepted leaves its cell empty."""
    rows = []
    for problem in comparison.problems:
        cells = comparison.cells.loc[problem]
        best = cells[column][cells["accepted"]].min()
        rows.append([Cell(problem, problem), *(_cell(cell, column, best) for _, cell in cells.iterrows())])
    return Table(["problem", *comparison.solvers], rows)


def runs_csv(rows: pd.DataFrame) -> str:
    return to_csv([list(rows.columns), *rows.astype(object).itertuples(index=False)])


def to_csv(lines: Iterable[Sequence[Any]]) -> str:
    def shown(value: Any) -> Any:
        if isinstance(value, dict | list):
            return json.dumps(value)
        return for_csv(value) if isinstance(value, str) else "" if pd.isna(value) else value

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([shown(value) for value in line] for line in lines)
    return stream.getvalue()


def three_digits(value: float) -> str:
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}" if value >= 0.01 else f"{value:.4f}"


def _known(values: np.ndarray) -> np.ndarray:
    """A peer has no Newton steps at all, and a killed run has none to report."""
    return values if np.isnan(values).all() else values[~np.isnan(values)]


def _column(values: Sequence[float], form: str | None = None, choose: Any = min) -> list[Cell]:
    best = choose(values) if choose and len(set(values)) > 1 else None
    shown = three_digits if form is None else form.format
    return [Cell("-" if math.isnan(value) else shown(value), value, value == best) for value in values]


def _cell(cell: pd.Series, column: str, best: float) -> Cell:
    value, error, status = float(cell[column]), cell["error"], cell["status"].replace("_", " ")
    number = "-" if math.isnan(value) else f"{value:.0f}" if column in STEPS else three_digits(value)
    note = status if math.isnan(error) or cell["status"] in WITHOUT_OPTIMUM else f"{error:.0e}"
    if cell["accepted"]:
        return Cell(number, value, value == best, note=note)
    if math.isnan(error) or cell["status"] == "time_limit":
        return Cell(status, None, failed=True)
    return Cell(f"({number})", None, failed=True, note=note)
