"""Loads the compiled loops, compiling them on first use.

Importing numba and reading its own cache takes longer than most solves. So the machine code is cached on disk as one
object file and loaded with llvmlite alone.
"""

import contextlib
import ctypes
import functools
import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

POINTERS = {"Doubles": np.dtype(np.float64), "Singles": np.dtype(np.float32), "Ints": np.dtype(np.int64)}
SCALARS: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double, "None": None}

_lock = threading.Lock()
_loaded: list["Loops"] = []


class Loops:
    """Has an attribute for each exported function of `pensdpy.kernels.loops`; arrays stand for its pointers."""

    def __init__(self) -> None:
        import llvmlite.binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        target = llvm.Target.from_triple(llvm.get_process_triple())
        relocation = "pic" if target.name.startswith("ppc") else "static" if "x86" in target.name else "default"
        cpu = llvm.get_host_cpu_name()
        machine = target.create_target_machine(cpu, features, 3, relocation, "jitdefault", jit=True)
        path = cache_folder() / f"loops-{_fingerprint(f'{machine.triple} {cpu} {features} {llvm.llvm_version_info}')}"
        signatures, code = _read_cache(path) or _compile(machine, path)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._signatures = signatures

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in self._signatures:
            raise AttributeError(name)
        vars(self)[name] = _wrap(self._function(name), self._signatures[name])
        return vars(self)[name]

    def bound(self, name: str, *leading: Any) -> Callable[..., Any]:
        """The loop with its first arguments, which include all its arrays, checked and fixed once."""
        values = _wrap(lambda *converted: converted, self._signatures[name])(*leading)
        call = functools.partial(self._function(name), *values)
        vars(call)["arrays"] = leading  # the addresses must outlive the caller's names
        return call

    def _function(self, name: str) -> Callable[..., Any]:
        *arguments, result = self._signatures[name]
        kind = ctypes.CFUNCTYPE(SCALARS[result], *(SCALARS.get(name, ctypes.c_void_p) for name in arguments))
        return kind(self._engine.get_function_address(f"pensdpy_{name}"))


def loops() -> Loops:
    """The compiled loops."""
    if not _loaded:
        with _lock:
            if not _loaded:
                _loaded.append(Loops())
    return _loaded[0]


def cache_folder() -> Path:
    """PENSDPY_CACHE, or else `pensdpy` in the user's cache folder."""
    if chosen := os.environ.get("PENSDPY_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pensdpy")


def _fingerprint(platform: str) -> str:
    here = Path(__file__)
    sources = [here, *map(here.with_name, ("compiler.py", "lanes.py")), *sorted(here.with_name("loops").glob("*.py"))]
    return hashlib.sha256(platform.encode() + b"".join(path.read_bytes() for path in sources)).hexdigest()[:24]


def _read_cache(path: Path) -> tuple[dict[str, list[str]], bytes] | None:
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if hashlib.sha256(content).hexdigest().encode() != checksum:
        return None
    header, _, code = content.partition(b"\n")
    return json.loads(header), code


def _compile(machine: Any, path: Path) -> tuple[dict[str, list[str]], bytes]:
    print("pensdpy: compiling the numerical kernels; this happens once", file=sys.stderr, flush=True)
    from pensdpy.kernels.compiler import compile_loops

    signatures, code = compile_loops(machine)
    content = json.dumps(signatures).encode() + b"\n" + code
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
        draft.replace(path)
    except OSError as error:
        print(f"pensdpy: cannot keep the kernels ({error}); set PENSDPY_CACHE to a writable folder", file=sys.stderr)
        with contextlib.suppress(OSError):
            draft.unlink()
    return signatures, code


def _wrap(function: Callable[..., Any], signature: list[str]) -> Callable[..., Any]:
    pointers = [(place, POINTERS[name]) for place, name in enumerate(signature[:-1]) if name in POINTERS]
    address_of, view = ctypes.addressof, ctypes.c_char.from_buffer

    def call(*given: Any) -> Any:
        values = list(given)
        for place, dtype in pointers:
            array = given[place]
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"argument {place} must be a C-contiguous array of {dtype}")
            try:
                values[place] = address_of(view(array)) if array.size else 0  # three times as fast as the next
            except TypeError:  # a read-only array
                values[place] = array.ctypes.data
        return function(*values)

    return call
