"""Which code ran, and on what."""

import os
import platform
import re
import subprocess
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


def build_of(peer: str | None) -> str:
    """A name for the installed solver that changes when its code does, even if its version does not."""
    if peer is not None:
        return PEERS[peer].build()
    folders = [Path(package.__path__[0]) for package in (pensdpy, pensdpy.problems, pensdpy.strategies)]
    others = {"experiments", "interfaces", "problems", "strategies", "testing"}  # installed, they stand in the first
    files = [
        folder / file
        for folder in folders
        for file in sorted(path.relative_to(folder) for path in folder.rglob("*.py"))
        if file.parts[0] not in others
    ]
    return f"pensdpy {pensdpy.__version__} {digest(b''.join(file.read_bytes() for file in files))[:12]}"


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
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {
        "version": pensdpy.__version__,
        "libraries": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "system": platform.platform(),
        "host": platform.node(),
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
    }


def _processor() -> str:
    with suppress(OSError):
        if match := re.search(r"^model name\s*:\s*(.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return match[1]
    return platform.processor() or platform.machine()
