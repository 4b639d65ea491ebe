"""`pensdp`, `pensdpm` and `sdpa2pen`."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pensdpy import ConfigError, Problem, Result
from pensdpy.interfaces.pensdp.options import FOPTIONS, IOPTIONS, from_arrays
from pensdpy.interfaces.pensdp.packed import Pen, pack, start, unpack
from pensdpy.interfaces.pensdp.running import BAD_OPTIONS, code, complain, report, run
from pensdpy.interfaces.pensdp.sdpa_file import read_as_pensdp
from pensdpy.interfaces.pensdp.solution_files import write_files
from pensdpy.interfaces.pensdp.structure import fields
from pensdpy.problems import FormatError
from pensdpy.problems.arrays import Array, Indices
from pensdpy.problems.dimacs import negativity
from pensdpy.problems.formats.files import FilePath


@dataclass(frozen=True, eq=False)
class Answer:
    """What PENSDP's C function returns through its arguments. After code 5, x is the start and the rest NaN or 0."""

    inform: int
    message: str
    fx: float
    x: Array = field(repr=False)
    uoutput: Array = field(repr=False)
    """The linear multipliers, then each matrix multiplier's upper triangle by rows."""
    iresults: Indices
    """Outer iterations, Newton steps, line-search steps, seconds."""
    fresults: Array
    """The relative gap; the violation of the linear, then the matrix inequalities; complementarity of the same two."""
    result: Result | None = field(repr=False)
    """All that the solver reports; None after code 5."""


def pensdp(
    vars: int,
    constr: int,
    mconstr: int,
    msizes: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    fobj: ArrayLike | None = None,
    ci: ArrayLike | None = None,
    bi_dim: ArrayLike | None = None,
    bi_idx: ArrayLike | None = None,
    bi_val: ArrayLike | None = None,
    ai_dim: ArrayLike | None = None,
    ai_idx: ArrayLike | None = None,
    ai_nzs: ArrayLike | None = None,
    ai_val: ArrayLike | None = None,
    ai_col: ArrayLike | None = None,
    ai_row: ArrayLike | None = None,
    ioptions: ArrayLike | None = None,
    foptions: ArrayLike | None = None,
) -> Answer:
    """The C function with its inputs alone, in the same order. No argument is changed.

    Bad options give code 5; arrays that do not form a problem raise `ProblemError`.
    """
    return answer(locals())


def pensdpm(pen: Any) -> tuple[float, Array, Array, int, Indices, Array]:
    """MATLAB's `[f, x, u, iflag, niter, feas]`, for a mapping of `pensdp`'s arguments or the path of a MAT-file."""
    found = answer(fields(pen))
    return found.fx, found.x, found.uoutput, found.inform, found.iresults, found.fresults


def sdpa2pen(file: FilePath) -> dict[str, Any]:
    """The structure of the problem in a file, with the default options spelt out and switched on."""
    ioptions, foptions = (np.array([option.default for option in table]) for table in (IOPTIONS, FOPTIONS))
    return {**pack(read_as_pensdp(file)), "ioptions": ioptions, "foptions": foptions}


def answer(pen: Pen) -> Answer:
    problem = unpack(pen)
    x0 = start(pen, problem.variables)
    try:
        options = from_arrays(pen.get("ioptions"), pen.get("foptions"))
    except ConfigError as error:
        complain(error)
        sizes = problem.blocks.sizes
        unknown = np.full(len(problem.inequalities.bound) + sizes @ (sizes + 1) // 2, np.nan)
        return Answer(BAD_OPTIONS, str(error), np.nan, x0, unknown, np.zeros(4, np.int64), np.full(5, np.nan), None)
    result = run(problem, options, x0)
    try:
        write_files(problem, result.solution, options)
    except FormatError as error:  # raising would lose the solution
        complain(error)
    with suppress(OSError):  # the same goes for output on a full disk
        report(result, options)
    uoutput = np.concatenate([result.solution.u, *(U[np.tri(len(U), dtype=bool).T] for U in result.solution.U)])
    steps = [result.outer_iterations, result.newton_steps, result.counts["line_search_steps"], round(result.seconds)]
    measures = _measures(problem, result)
    return Answer(code(result), result.message, result.objective, result.x, uoutput, np.array(steps), measures, result)


def _measures(problem: Problem, result: Result) -> Array:
    solution, (B, c) = result.solution, problem.inequalities
    S, s = problem.blocks.combine(np.r_[-1.0, -solution.x]), c - B @ solution.x
    violations = s.min(initial=0.0), negativity(problem.blocks, S).max(initial=0.0)
    return np.abs([result.dimacs[4], *violations, s @ solution.u, np.einsum("i,i", S, solution.packed())])
