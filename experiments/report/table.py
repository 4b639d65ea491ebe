"""A table of text, and its forms for a terminal and a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pensdpy.experiments.text import for_csv, one_line


class Cell(NamedTuple):
    text: str
    value: Any = None
    """What the CSV file holds."""
    best: bool = False
    failed: bool = False
    note: str = ""


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[Cell]]
    """The first cell of each is its name."""

    def as_text(self) -> str:
        lines = [[one_line(text) for text in line] for line in (self.header, *([c.text for c in r] for r in self.rows))]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join("  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines)

    def as_csv(self) -> str:
        return to_csv([self.header, *([cell.value for cell in row] for row in self.rows)])


def to_csv(lines: Iterable[Sequence[Any]]) -> str:
    def shown(value: Any) -> Any:
        if isinstance(value, dict | list | tuple):
            return json.dumps(value)
        return for_csv(value) if isinstance(value, str) else "" if pd.isna(value) else value

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([shown(value) for value in line] for line in lines)
    return stream.getvalue()


def three_digits(value: float) -> str:
    if value >= 99.95:
        return f"{value:.0f}"
    return f"{value:#.3g}" if value >= 0.01 else f"{value:.4f}"
