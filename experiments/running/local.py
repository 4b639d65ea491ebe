"""Runs on this machine."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from pensdpy.experiments.running.supervisor import execute
from pensdpy.experiments.study.plan import PlannedRun


def run_locally(runs: Sequence[PlannedRun], jobs: int) -> Generator[tuple[PlannedRun, dict[str, Any]], None, None]:
    """Each run with its outcome, as it ends. A run starts only after the one whose place it takes was yielded."""
    waiting, cancelled = iter(runs), threading.Event()
    running: dict[Future[dict[str, Any]], PlannedRun] = {}
    with ThreadPoolExecutor(jobs) as supervisors:
        try:
            while True:
                for run in islice(waiting, jobs - len(running)):
                    running[supervisors.submit(execute, run.parcel(), cancelled)] = run
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            cancelled.set()
