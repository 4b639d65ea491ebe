"""Which code ran, and on what."""

import functools
import os
import platform
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import pensdpy
import pensdpy.problems
import pensdpy.strategies
from pensdpy.experiments.peers import PEERS
from pensdpy.experiments.running.parcels import digest

LIBRARIES = ("numpy", "scipy", "numba", "pyamg", "scikit-sparse")
NOT_THE_FRAMEWORK = {"experiments", "interfaces", "problems", "strategies", "testing"}  # installed, they stand in it


def build_of(peer: str | None) -> str:
    """A name for the installed solver that changes when its code does, even if its version does not."""
    if peer is not None:
        return PEERS[peer].build()
    folders = [package.__path__[0] for package in (pensdpy, pensdpy.problems, pensdpy.strategies)]
    source = b"".join(text for folder in folders for text in _sources(folder))
    return f"pensdpy {pensdpy.__version__} {digest(source)[:12]}"


def _sources(package: str) -> Iterator[bytes]:
    """This runs before every run, and pathlib would take five times as long."""
    for folder, inner, files in os.walk(package):
        inner[:] = sorted(name for name in inner if folder != package or name not in NOT_THE_FRAMEWORK)
        for name in sorted(name for name in files if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb") as stream:
                yield stream.read()


def git_commit(file: Path) -> str | None:
    """The commit of the repository that tracks a file, with `+changes` if any tracked file differs from it."""
    file = file.resolve()

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "--literal-pathspecs", "-c", "core.fsmonitor=false", *arguments]
        done = subprocess.run(command, cwd=file.parent, capture_output=True, check=True, timeout=20)
        return done.stdout.decode(errors="replace").strip()

    try:
        git("ls-files", "--error-unmatch", "--", file.name)
        return git("rev-parse", "HEAD") + ("+changes" if git("status", "--porcelain", "-uno") else "")
    except (OSError, subprocess.SubprocessError):
        return None


def environment() -> dict[str, Any]:
    """The machine and the versions, now."""
    versions = {"python": platform.python_version(), **library_versions()}
    return {
        "version": pensdpy.__version__,
        "libraries": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "system": platform.platform(),
        "host": platform.node(),
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
    }


@functools.cache
def library_versions() -> dict[str, str]:
    versions = {}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@functools.cache
def _processor() -> str:
    with suppress(OSError):
        if match := re.search(r"^model name\s*:\s*(.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return match[1]
    return platform.processor() or platform.machine()
