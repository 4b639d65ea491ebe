"""Problems and solutions: the model, file formats, generators and error measures."""

from pensdpy.problems.blocks import Blocks
from pensdpy.problems.dimacs import dimacs_errors
from pensdpy.problems.errors import FormatError, InputError, ProblemError
from pensdpy.problems.formats import read, read_solution, write, write_solution
from pensdpy.problems.model import Problem, Solution

__all__ = [
    "Blocks",
    "FormatError",
    "InputError",
    "Problem",
    "ProblemError",
    "Solution",
    "dimacs_errors",
    "read",
    "read_solution",
    "write",
    "write_solution",
]
