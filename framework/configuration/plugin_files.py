"""Runs a plug-in's file, and lets it import the modules beside it.

Its folder does not go on `sys.path`. Only the modules that its source names become importable, so they are known
without running it, and a sweep can send along exactly those.
"""

import ast
import hashlib
import importlib
import os
import site
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from pensdpy.errors import ConfigError

PREFIX = "pensdpy_plugin_"
IMPORTERS = {"import_module", "__import__"}
ANY_MODULE = "*"


class _FromText(SourceFileLoader):
    """Cached bytecode would hide an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class _Finder:
    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}
        """Of each top-level module that a plug-in imports from beside it."""
        self.sources: dict[Path, bytes] = {}
        """Their files, as the latest plug-in found them."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        folder = self.folders.get(name.partition(".")[0])
        spec = PathFinder.find_spec(name, path or [str(folder)]) if folder else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FromText(name, spec.loader.path)
        return spec


_finder = _Finder()


def run_plugin(path: str | os.PathLike[str]) -> list[Path]:
    """Returns its file and those of its helpers."""
    file = Path(path).resolve()
    name, files = f"{PREFIX}{hashlib.sha256(os.fsencode(file)).hexdigest()[:12]}", [file]
    try:
        helpers = helpers_of(file)
        files += [member for members in helpers.values() for member in members]
        _offer(helpers, file.parent)
        _forget(name)
        _finder.folders[name] = file.parent
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(__file__=str(file), __package__=name, __path__=[str(file.parent)])  # for `from . import`
        exec(_FromText(name, str(file)).get_code(name), vars(module))
    except Exception as error:
        raise ConfigError(f"plug-in {path}{_place(error, files)}: {type(error).__name__}: {error}") from error
    return files


def helpers_of(file: Path) -> dict[str, list[Path]]:
    """The files of each module or package beside `file` that it imports, directly or through one of these."""
    importlib.invalidate_caches()
    folder, waiting = file.parent, [file]
    found: dict[str, list[Path]] = {}
    while waiting:
        current = waiting.pop()
        names = imported_names(parsed(current), relative=current.parent == folder)
        if ANY_MODULE in names:
            names |= {path.stem for path in folder.glob("*.py")} | {p.parent.name for p in folder.glob("*/__init__.py")}
        for name in sorted(names - found.keys()):
            if files := _beside(name, file):
                found[name] = files
                waiting += files
    return found


def parsed(file: Path) -> ast.AST:
    """A fault in the file shows when it is imported, and it may never be."""
    with suppress(OSError, SyntaxError, ValueError):
        return ast.parse(file.read_bytes())
    return ast.Pass()


def imported_names(tree: ast.AST, relative: bool = False) -> set[str]:
    """The top-level modules that any code in `tree` imports. `ANY_MODULE` stands for a name that it computes."""

    def names(node: ast.AST) -> Iterator[str]:
        match node:
            case ast.Import():
                yield from (alias.name for alias in node.names)
            case ast.ImportFrom() if node.level <= relative:
                yield from [node.module] if node.module else (alias.name for alias in node.names)
            case ast.Call(func=ast.Name(id=called) | ast.Attribute(attr=called)) if called in IMPORTERS:
                first = node.args[0] if node.args else None
                yield str(first.value) if isinstance(first, ast.Constant) else ANY_MODULE

    return {name.partition(".")[0] for node in ast.walk(tree) for name in names(node)} - {""}


def files_of(spec: ModuleSpec) -> list[Path]:
    """A module's file, or every module of a package."""
    if spec.submodule_search_locations is None:
        return [Path(spec.origin)] if spec.origin and spec.has_location else []
    paths = (path for folder in spec.submodule_search_locations for path in Path(folder).rglob("[!.]*"))
    modules = (path for path in paths if path.name.endswith((".py", *EXTENSION_SUFFIXES)) and path.is_file())
    return sorted(path for path in modules if not path.parent.name.startswith("."))  # not a notebook's checkpoints


def is_installed(name: str) -> bool:
    """Whether a top-level module is ours, Python's or in site-packages."""
    if name == "pensdpy" or name in sys.stdlib_module_names:
        return True
    return PathFinder.find_spec(name, [*site.getsitepackages(), site.getusersitepackages()]) is not None


def _beside(name: str, file: Path) -> list[Path]:
    spec = None if is_installed(name) else PathFinder.find_spec(name, [str(file.parent)])
    if spec is None or spec.origin == str(file):
        return []
    if spec.origin is None:  # a folder without __init__.py, which yields to any real module, as it does in Python
        other = PathFinder.find_spec(name)
        spec = ModuleSpec(name, None)
        spec.submodule_search_locations = [] if other and other.origin else [str(file.parent / name)]
    return files_of(spec)


def _offer(helpers: dict[str, list[Path]], folder: Path) -> None:
    """Make them importable. All are imported anew if one was edited, or stands for a namesake in another folder."""
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    sources = {file: file.read_bytes() for files in helpers.values() for file in files}
    edited = any(_finder.sources.get(file, source) != source for file, source in sources.items())
    if edited or not all(_is_from(folder, name) for name in helpers.keys() & sys.modules.keys()):
        for name in _finder.folders.keys() | helpers.keys():
            if name in helpers or (_finder.folders[name] == folder and not name.startswith(PREFIX)):
                _forget(name)
    _finder.sources |= sources
    _finder.folders |= dict.fromkeys(helpers, folder)


def _is_from(folder: Path, name: str) -> bool:
    module = vars(sys.modules[name])
    place = next(iter(module.get("__path__", ())), module.get("__file__"))
    return _finder.folders.get(name, folder) == folder and place is not None and Path(place).parent.resolve() == folder


def _forget(name: str) -> None:
    for loaded in [key for key in sys.modules if key.partition(".")[0] == name]:
        del sys.modules[loaded]


def _place(error: Exception, files: Sequence[Path]) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) in files]
    if not frames:
        return ""
    file = Path(frames[-1].filename)
    helper = "" if file == files[0] else f", in {file.relative_to(files[0].parent)}"
    return f"{helper}, line {frames[-1].lineno}"
