"""Semidefinite programming with swappable parts, after PENSDP by Kočvara and Stingl."""

from pensdpy.certificates import proves_infeasible, proves_unbounded
from pensdpy.config import configure, describe
from pensdpy.driver import solve
from pensdpy.errors import ConfigError, PairingError
from pensdpy.method import Method
from pensdpy.presolve import Presolve
from pensdpy.problems import InputError, Problem, Solution, dimacs_errors, read, read_solution, write, write_solution
from pensdpy.registry import components, load_plugin, register
from pensdpy.result import Iteration, Phase, Result, Status
from pensdpy.version import VERSION as __version__

__all__ = [
    "ConfigError",
    "InputError",
    "Iteration",
    "Method",
    "PairingError",
    "Phase",
    "Presolve",
    "Problem",
    "Result",
    "Solution",
    "Status",
    "__version__",
    "components",
    "configure",
    "describe",
    "dimacs_errors",
    "load_plugin",
    "proves_infeasible",
    "proves_unbounded",
    "read",
    "read_solution",
    "register",
    "solve",
    "write",
    "write_solution",
]
