"""The solvers of a study, each resolved into everything that decides its result."""

import inspect
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import pensdpy
from pensdpy.errors import PairingError, require
from pensdpy.experiments.peers import PEERS
from pensdpy.experiments.running.parcels import digest
from pensdpy.experiments.running.provenance import build_of
from pensdpy.experiments.study.grids import Variant, select, variants
from pensdpy.experiments.study.schema import Limits, SolverEntry, Study, at, validated
from pensdpy.method import _parts
from pensdpy.problems.formats.files import blame


@dataclass(frozen=True)
class Solver:
    peer: str | None
    limits: dict[str, Any]
    configuration: dict[str, Any]
    """The method as `describe` gives it, or the peer's options."""
    varied: dict[str, Any]
    method: dict[str, Any] = field(default_factory=dict)
    """What the run gives to `configure`."""
    plugins: tuple[str, ...] = ()
    files: dict[str, bytes] = field(default_factory=dict)
    """The plug-ins and warm starts, under names that hold their digests."""
    hidden: tuple[str, ...] = ()
    """Digests of what the configuration does not show: other packages' source, and parameters without a repr."""

    def identity(self) -> list[Any]:
        return [self.peer, self.limits, self.configuration, list(self.files), self.hidden]


class Plugin(NamedTuple):
    name: str
    source: bytes
    classes: frozenset[type]


class Solvers(NamedTuple):
    chosen: dict[str, Solver]
    skipped: dict[str, str]
    """Why a combination cannot run."""
    builds: dict[str | None, str]


def solvers(study: Study, folder: Path, chosen: Sequence[str] | None) -> Solvers:
    plugins = [_plugin(folder / Path(file).expanduser()) for file in study.plugins]
    found: dict[str, Solver] = {}
    skipped: dict[str, str] = {}
    for index, entry in enumerate(study.solvers):
        with at(f"solvers[{index}]"):
            for name, solver in _expanded(entry, study, plugins, folder):
                if isinstance(solver, PairingError):
                    skipped[name] = str(solver)
                else:
                    same = found.setdefault(name, solver).identity() == solver.identity()
                    require(same, f"two different solvers are called {name!r}; give one a name")
    names = select("solver", {*found, *skipped}, chosen)
    found, skipped = {n: found[n] for n in found if n in names}, {n: skipped[n] for n in skipped if n in names}
    require(bool(found), f"no combination can run: {next(iter(skipped.values()), '')}")
    return Solvers(found, skipped, {peer: build_of(peer) for peer in dict.fromkeys(s.peer for s in found.values())})


def _expanded(
    entry: SolverEntry, study: Study, plugins: Sequence[Plugin], folder: Path
) -> Iterator[tuple[str, Solver | PairingError]]:
    for variant in variants(entry, entry.peer or entry.preset):
        with at(variant.name):
            own = {key: value for key, value in variant.settings.items() if key in Limits.model_fields}
            limits = validated(Limits, study.model_dump(include=set(Limits.model_fields)) | own).model_dump()
            try:
                solver: Solver | PairingError = (
                    _peer(entry.peer, variant, limits)
                    if entry.peer
                    else _ours({"preset": entry.preset, **variant.settings, **limits}, variant, plugins, folder)
                )
            except PairingError as error:
                if not variant.varied:
                    raise
                solver = error
        yield variant.name, solver


def _peer(peer: str, variant: Variant, limits: dict[str, Any]) -> Solver:
    given = {key: value for key, value in variant.settings.items() if key not in limits}
    return Solver(peer, limits, PEERS[peer].options(limits["tolerance"], given), variant.varied)


def _ours(settings: dict[str, Any], variant: Variant, plugins: Sequence[Plugin], folder: Path) -> Solver:
    method = pensdpy.configure(settings)
    parts = list(_parts(method))
    # A plug-in that registers nothing can only be there for its side effects, so every run gets it.
    used = [plugin for plugin in plugins if not plugin.classes or any(type(part) in plugin.classes for part in parts)]
    files = {plugin.name: plugin.source for plugin in used}
    configuration = pensdpy.describe(method)
    starts = [start for start in (configuration["start"], *configuration["restarts"]) if start["type"] == "warm"]
    for start in starts:
        with blame(path := folder / Path(start["file"]).expanduser()):
            content = path.read_bytes()
        start["file"] = f"start-{digest(content)}"
        files[start["file"]] = content
    known = {cls for plugin in plugins for cls in plugin.classes}
    hidden = [_source_digest(type(part)) for part in parts if type(part) not in known and not _is_built_in(part)]
    if starts or all(map(_is_described_fully, parts)):
        settings = configuration
    else:
        hidden.append(digest(json.dumps(settings, sort_keys=True).encode()))
    limits = {key: configuration[key] for key in Limits.model_fields}
    names = tuple(plugin.name for plugin in used)
    return Solver(None, limits, configuration, variant.varied, settings, names, files, tuple(hidden))


def _plugin(path: Path) -> Plugin:
    with blame(path):
        source = path.read_bytes()
    classes = frozenset(pensdpy.components(role)[name] for role, name in pensdpy.load_plugin(path))
    return Plugin(f"{digest(source)}/{path.name}", source, classes)


def _is_built_in(part: object) -> bool:
    return type(part).__module__.startswith("pensdpy.")


def _is_described_fully(part: Any) -> bool:
    return all(member.repr or not member.init for member in fields(part))


def _source_digest(cls: type) -> str:
    """Of the file that defines a component of another package."""
    module = inspect.getmodule(cls)
    file = Path(getattr(module, "__file__", None) or "")
    require(
        file.is_file() and cls.__module__ != "__main__" and not cls.__module__.startswith("pensdpy_plugin_"),
        f"{cls.__qualname__} is known to this process only; list the file that registers it under plugins",
    )
    return digest(file.read_bytes())
