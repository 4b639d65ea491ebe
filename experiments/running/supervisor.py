"""Runs one parcel in a new process, holds it to its limits, and turns any end into a row."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from pensdpy.experiments.running.parcels import JOB, LOG, OUTCOME, Parcel
from pensdpy.experiments.running.provenance import build_of, environment
from pensdpy.experiments.running.stages import SOLVE, START, WARM_UP, Stages
from pensdpy.kernels.native import loops
from pensdpy.problems.memory import gigabytes, memory_limit
from pensdpy.result import Status

CRASH, MEMORY_LIMIT = "crash", "memory_limit"

POLL_SECONDS = 0.1
GRACE_SECONDS = 2.0  # after the time limit and a tenth of it, for a solver to return its best iterate
LEAST_WARM_UP_SECONDS = 30.0  # a plug-in may compile
LEAST_OTHER_SECONDS = 600.0
SHARE_OF_MEMORY = 0.8  # of the machine's, for a study without a memory limit
LOG_BYTES = 4000
THREAD_VARIABLES = tuple(f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "RAYON"))
WORKER = [sys.executable, "-P", "-X", "faulthandler", "-m", "pensdpy.experiments.running.worker"]
GUARD = 'read -r line; rm -rf -- "$1"; kill -s KILL 0'


def execute(parcel: Parcel, cancelled: threading.Event | None = None) -> dict[str, Any]:
    """The measured part of the run's row, and where it ran."""
    job = parcel.job
    if job["peer"] is None:
        loops()  # compiled now if need be, so that the run finds them on disk
    origin = {"build": build_of(job["peer"]), **environment()}
    with tempfile.TemporaryDirectory(prefix="pensdpy-run-", ignore_cleanup_errors=True) as name:
        folder = Path(name).absolute()
        for file, content in {JOB: json.dumps(job).encode(), **parcel.files}.items():
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_bytes(content)
        stages = Stages(folder)
        with _started(folder, job["threads"], stages) as process:
            failure, peak = _watch(process, job, stages, cancelled or threading.Event())
        log = _tail(folder / LOG)
        if failure is None and process.returncode == 0 and (folder / OUTCOME).exists():
            row = json.loads((folder / OUTCOME).read_text())
        else:
            status, message = failure or _cause_of_death(process.returncode, log)
            stage, seconds = stages.current()
            row = failed_row(status, f"{message} (while {stage})") | {"log": log, "process_seconds": stages.total()}
            row["seconds"] = seconds if stage == SOLVE else None
    return row | {"peak_memory": peak} | origin


def failed_row(status: str, message: str) -> dict[str, Any]:
    return {"status": status, "solved": False, "message": message}


@contextmanager
def _started(folder: Path, threads: int, stages: Stages) -> Iterator[subprocess.Popen[bytes]]:
    """The run's process, in a group that ends with the block, or with this process even if that is killed.

    The guard waits for the end of its input, which comes when this process is gone, and then kills its own group.
    """
    variables = os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)) | {"PYTHONHASHSEED": "0"}
    variables.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask sets it for its workers, and it slows large allocations
    with (
        subprocess.Popen(["/bin/sh", "-c", GUARD, "guard", folder], stdin=subprocess.PIPE, process_group=0) as guard,
        (folder / LOG).open("wb") as log,
    ):
        stages.enter(START)
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        with subprocess.Popen([*WORKER, folder], env=variables, process_group=guard.pid, **streams) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(guard.pid, signal.SIGKILL)
                process.kill()


def _watch(
    process: subprocess.Popen[bytes], job: Mapping[str, Any], stages: Stages, cancelled: threading.Event
) -> tuple[tuple[str, str] | None, int]:
    """The status and the reason if the run must be stopped, and the most memory it was seen to hold."""
    peak, allowed = 0, job["memory_limit"] or SHARE_OF_MEMORY * memory_limit()
    while process.poll() is None:
        peak = max(peak, _resident_bytes(process.pid))
        stage, seconds = stages.current()
        if cancelled.is_set():
            return (Status.INTERRUPTED, "the sweep was stopped"), peak
        if peak > allowed:
            return (MEMORY_LIMIT, f"killed at {gigabytes(peak)}; the memory limit is {gigabytes(allowed)}"), peak
        if seconds > _patience(stage, job["time_limit"]):
            return (Status.TIME_LIMIT, f"killed after {seconds:.1f} s; the time limit is {job['time_limit']:g} s"), peak
        with suppress(subprocess.TimeoutExpired):
            process.wait(POLL_SECONDS)
    return None, peak


def _patience(stage: str, time_limit: float) -> float:
    if stage == SOLVE:
        return 1.1 * time_limit + GRACE_SECONDS
    return max(time_limit, LEAST_WARM_UP_SECONDS if stage == WARM_UP else LEAST_OTHER_SECONDS)


def _resident_bytes(pid: int) -> int:
    total = 0
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for member in (root, *root.children(recursive=True)):
            total += member.memory_info().rss
    return total


def _tail(file: Path) -> str:
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - LOG_BYTES))
        return stream.read().decode(errors="replace").strip()


def _cause_of_death(code: int, log: str) -> tuple[str, str]:
    if code < 0:
        return CRASH, f"ended by signal {-code}: {signal.strsignal(-code)}"
    # An exception's line is the first without indentation after the frames of a traceback.
    exceptions = re.findall(r'^  File ".*\n(?:  .*\n)*(\S.*)', log, re.MULTILINE)
    if not exceptions:
        return CRASH, f"ended with exit code {code} and no answer"
    return MEMORY_LIMIT if "MemoryError" in exceptions[-1].partition(":")[0] else CRASH, exceptions[-1][:300]
