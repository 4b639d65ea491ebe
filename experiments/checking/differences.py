"""How two rows of results differ."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from pensdpy.experiments.text import spelled

Row: TypeAlias = Mapping[str, Any]

SETUP = ("build", "libraries", "blas", "cpu", "host")
"""If these are the same, a run repeats exactly."""
OBJECTIVE_SLACK = 10  # times the accuracy: DIMACS errors bound the gap, but not quite the distance from the optimum
ABSENT = "(none)"


def objectives_agree(first: Row, second: Row) -> bool:
    """Within the accuracy of the two answers, on the scale of DIMACS's relative gap."""
    a, b = first.get("objective"), second.get("objective")
    if a is None or b is None:
        return a is b
    accuracy = max(row["tolerance"] if row["solved"] else row.get("error") or math.inf for row in (first, second))
    return bool(abs(a - b) <= OBJECTIVE_SLACK * accuracy * (1 + abs(a) + abs(b)))


def changes(pairs: Iterable[tuple[Row, Row]], columns: Iterable[str]) -> list[str]:
    """Each distinct change of these columns, with the dotted key inside a configuration."""
    columns = list(columns)
    found = (
        text
        for first, second in pairs
        for column in columns
        for text in _changes(column, first.get(column), second.get(column))
    )
    return list(dict.fromkeys(text.removeprefix("configuration.") for text in found))


def arrow(before: object, after: object) -> str:
    return f"{before} -> {after}"


def _changes(key: str, before: Any, after: Any) -> Iterator[str]:
    if before == after:
        return
    if isinstance(before, dict) and isinstance(after, dict) and before.get("type") == after.get("type"):
        for part in before | after:
            yield from _changes(f"{key}.{part}", before.get(part), after.get(part))
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for place, pair in enumerate(zip(before, after, strict=True)):
            yield from _changes(f"{key}[{place}]", *pair)
    else:
        yield f"{key}: {arrow(*(ABSENT if value is None else spelled(value) for value in (before, after)))}"
