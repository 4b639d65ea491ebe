"""A result store as pandas tables."""

import os
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pensdpy.experiments.store import Store
from pensdpy.result import Iteration

NAMES = ["problem", "solver", "repeat"]
NUMBERS = ["objective", "error", "seconds", "process_seconds", "outer_iterations", "newton_steps", "cg_steps"]


def load_results(folder: str | os.PathLike[str], *, superseded: bool = False) -> pd.DataFrame:
    """One row for each finished run of the latest sweep into `folder`.

    With `superseded`, the runs that earlier sweeps left there follow, and a column of that name marks them.
    """
    rows = [{key: value for key, value in row.items() if key != "history"} for row in _rows(Store(folder), superseded)]
    frame, leading = pd.DataFrame(rows), [*NAMES, "status", "solved", *NUMBERS]
    frame = frame.reindex(columns=[*leading, *(column for column in frame if column not in leading)])
    return frame.assign(**{column: pd.to_numeric(frame[column]) for column in NUMBERS})


def load_history(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """One row for each iteration of each pensdpy run of the latest sweep into `folder`."""
    steps = [
        {name: row[name] for name in NAMES} | step
        for row in _rows(Store(folder), False)
        for step in row.get("history", ())
    ]
    frame = pd.DataFrame(steps, columns=[*NAMES, *(name for name in Iteration._fields if name != "inner")])
    return frame.astype(dict.fromkeys(("objective", "error", "penalty"), float))


def _rows(store: Store, superseded: bool) -> Iterator[dict[str, Any]]:
    planned = store.index()["runs"]
    for run in planned:
        if record := store.record(run["key"]):
            yield run["labels"] | record["row"] | {"key": run["key"]} | ({"superseded": False} if superseded else {})
    for key in sorted(set(store.keys()) - {run["key"] for run in planned}) if superseded else ():
        if record := store.record(key):
            yield record["labels"] | record["row"] | {"key": key, "superseded": True}
