"""The runs of a results folder, planned again from what it keeps. None of the folder's code runs here."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pensdpy.errors import require, unknown
from pensdpy.experiments.inputs import FOLDER, Inputs, KeptProblem, KeptSolver, read_inputs
from pensdpy.experiments.peers import PEERS
from pensdpy.experiments.running.parcels import digest
from pensdpy.experiments.running.provenance import build_of
from pensdpy.experiments.store import Store
from pensdpy.experiments.study.grids import select
from pensdpy.experiments.study.instances import Candidate, Instance, Recipe, from_file, instances
from pensdpy.experiments.study.plan import Plan, commits_of, require_few, runs_of
from pensdpy.experiments.study.plugins import Attachment
from pensdpy.experiments.study.schema import at
from pensdpy.experiments.study.solvers import Solver
from pensdpy.experiments.study.source import Source
from pensdpy.problems import InputError
from pensdpy.problems.formats.files import blame, without_suffixes


class Replanned(NamedTuple):
    plan: Plan
    code: list[Path]
    """The plug-ins that its runs will execute, and their helpers."""
    edited: list[Path]
    """The kept files that are not what the sweep wrote."""
    unfinished: int
    """Runs that the folder lists but has no result of."""


def replan(store: Store, data: Path | None, problems: Sequence[str] | None, solvers: Sequence[str] | None) -> Replanned:
    index, home = store.index(), store.folder / FOLDER
    with at(store.folder):
        require(FOLDER in index, "this folder keeps no study; sweep the study into it again, and it will")
    inputs = read_inputs(store, index)
    with at(store.folder):
        problem_names = select("problem", inputs.problems, problems)
        solver_names = select("solver", inputs.solvers, solvers)
        require_few(len(problem_names) * len(solver_names) * inputs.repeats)
        kept = {name: _solver(solver, home) for name, solver in inputs.solvers.items() if name in solver_names}
        builds = {peer: build_of(peer) for peer in {solver.peer for solver in kept.values()}}
        found = _problems({name: p for name, p in inputs.problems.items() if name in problem_names}, home, data)
        planned = runs_of(found, kept, builds, inputs.repeats, inputs.memory_limit)
        present = set(store.keys())
        finished = {name_of(run["labels"]) for run in index["runs"] if run["key"] in present}
        runs = [run for run in planned if name_of(run.labels) in finished]
        require(bool(runs), "no run has finished")
    study = home / inputs.study
    source = Source({}, study, study.read_bytes() if study.is_file() else None)
    heading = {key: index[key] for key in ("title", "description", "report")}
    plan = Plan(source, heading, index["skipped"], runs, runs, commits_of(None))
    code = {file.origin for solver in kept.values() if solver.plugins for file in solver.files.values()}
    return Replanned(plan, sorted(code), _edited(inputs, home), len(planned) - len(runs))


def name_of(labels: Mapping[str, object]) -> tuple[object, ...]:
    return labels["problem"], labels["solver"], labels["repeat"]


def _solver(kept: KeptSolver, home: Path) -> Solver:
    limits, configuration = kept.limits.model_dump(), kept.configuration
    if kept.peer is not None:
        require(kept.peer in PEERS, unknown("peer", kept.peer, PEERS))
        configuration = PEERS[kept.peer].options(limits["tolerance"], configuration)  # they reach a command line
    files = {}
    for name, place in kept.files.items():
        with blame(Path(FOLDER, place)):
            files[name] = Attachment(home / place, (home / place).read_bytes())
    method = configuration if kept.method is None else kept.method
    plugins, hidden = tuple(kept.plugins), tuple(kept.hidden)
    return Solver(kept.peer, limits, configuration, kept.varied, method, plugins, files, hidden, kept.preset)


def _problems(kept: Mapping[str, KeptProblem], home: Path, data: Path | None) -> dict[str, Instance]:
    found: dict[str, Instance] = {}
    lacking = []
    for name, problem in kept.items():
        if problem.generator is not None:
            found |= instances([Candidate(name, name, Recipe(problem.generator, problem.arguments, problem.seed))])
        elif instance := _find(problem, home, data):
            found[name] = instance
        else:
            lacking.append(Path(str(problem.file)).name)
    require(
        not lacking,
        f"no file with the numbers of {', '.join(lacking)} was found. Name a folder that has them with --data, leave "
        "them out with --problems, or ask for results that were swept with --keep-problems",
    )
    return found


def _find(problem: KeptProblem, home: Path, data: Path | None) -> Instance | None:
    for path in _places(problem, home, data):
        with suppress(InputError):
            if os.path.isfile(path) and (instance := from_file(path)).digest == problem.digest:
                return instance
    return None


def _places(problem: KeptProblem, home: Path, data: Path | None) -> Iterator[Path]:
    """The folder's copy, the file that was swept, and its namesakes below the data folder, in any format."""
    if problem.place:
        yield home / problem.place
    yield (original := Path(str(problem.file)))
    if root := data or os.environ.get("PENSDPY_DATA"):
        stem = without_suffixes(original).name
        named = Path(root).rglob(f"{glob.escape(stem)}*")
        yield from sorted(path for path in named if without_suffixes(path).name == stem)


def _edited(inputs: Inputs, home: Path) -> list[Path]:
    def is_intact(file: Path, known: str) -> bool:
        with blame(file):
            return digest(file.read_bytes()) == known

    files = {home / place: known for place, known in inputs.files.items()}
    return [file for file, known in files.items() if file.is_file() and not is_intact(file, known)]
