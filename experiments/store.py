"""The result store: a folder with `store.json`, which lists the runs of the latest sweep, and one JSON file a run.

Every file appears whole or not at all, so a sweep may be killed at any moment.
"""

import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pensdpy.problems import FormatError
from pensdpy.problems.formats.files import blame, replacing
from pensdpy.result import json_ready

FORMAT_VERSION = 1
INDEX, RUNS, LOCK = "store.json", "runs", ".sweep-lock"


class DamagedFile(FormatError):
    """A file of the store that is not what we wrote."""


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    def index(self) -> dict[str, Any]:
        """The study's `title`, `description`, `report` options and `skipped` solvers, and its `runs`."""
        if not (self.folder / INDEX).is_file():
            raise FormatError(f"{self.folder}: this is not a folder of results; pensdpy sweep writes one")
        return _read(self.folder / INDEX, ("title", "description", "report", "skipped", "runs"))

    def record(self, key: str) -> dict[str, Any] | None:
        """The `labels` and the `row` of a finished run."""
        file = self.folder / RUNS / f"{Path(key).name}.json"
        return _read(file, ("labels", "row")) if file.exists() else None

    def keys(self) -> list[str]:
        """Of every finished run, even those that the study no longer asks for."""
        return sorted(file.stem for file in (self.folder / RUNS).glob("*.json"))

    def add(self, key: str, labels: Mapping[str, Any], row: Mapping[str, Any]) -> None:
        _write(self.folder / RUNS / f"{key}.json", {"labels": labels, "row": row})

    def require_usable(self) -> None:
        """Refuse a folder that holds other things, or a store of a newer version."""
        if (self.folder / INDEX).exists():
            self.index()
        elif self.folder.exists() and not (self.folder / LOCK).exists():
            with blame(self.folder):
                if any(file.name != RUNS and not file.name.startswith(".") for file in self.folder.iterdir()):
                    raise FormatError("this folder holds files but no results; choose another with --output")

    @contextmanager
    def writing(self, index: Mapping[str, Any]) -> Iterator[None]:
        """Hold the store for one sweep. The system drops the lock when its holder dies."""
        self.require_usable()
        with blame(self.folder):
            (self.folder / RUNS).mkdir(parents=True, exist_ok=True)
            lock = (self.folder / LOCK).open("w")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FormatError(f"{self.folder}: another sweep is writing here") from None
            except OSError:
                pass  # some cluster file systems have no locks; two sweeps then only repeat each other's work
            _write(self.folder / INDEX, index)
            yield


def _read(file: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    with blame(file):
        content = file.read_bytes()
    try:
        data = json.loads(content)
    except (ValueError, RecursionError):
        data = None
    version = data.get("version") if isinstance(data, dict) else None
    if version is not None and version != FORMAT_VERSION:
        raise FormatError(f"{file}: results of version {version!r} are unknown; this pensdpy reads {FORMAT_VERSION}")
    if version is None or not all(key in data for key in keys):
        raise DamagedFile(f"{file}: the file is damaged; delete it and run the sweep again")
    return data


def _write(file: Path, data: Mapping[str, Any]) -> None:
    with blame(file), replacing(file) as stream:
        stream.write(json.dumps(json_ready({"version": FORMAT_VERSION, **data})).encode() + b"\n")
        stream.flush()
        os.fsync(stream.fileno())
