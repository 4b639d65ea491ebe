"""The six DIMACS error measures (Mittelmann, 2003)."""

import numpy as np
from scipy.linalg import lapack

from pensdpy.problems.arrays import Array, largest
from pensdpy.problems.blocks import Blocks
from pensdpy.problems.model import Problem, Solution

BATCH_SIZE = 32  # larger blocks go to SciPy's LAPACK one at a time


def dimacs_errors(problem: Problem, solution: Solution) -> Array:
    """The errors of `solution`; all are infinite if it holds a NaN or an infinity.

    With S = -A(x), s = c - B x and the dual objective D = <A0, U> - c'u - d'v they are

    1. |f + A*(U) + B'u + E'v|_2 / (1 + |f|_inf)
    2. max(0, -lambda_min(U), -min u) / (1 + |f|_inf)
    3. |E x - d|_2 / (1 + largest constant), zero without equalities because S is formed from x
    4. max(0, -lambda_min(S), -min s) / (1 + largest constant)
    5. (f'x - D) / (1 + |f'x| + |D|)
    6. (<S, U> + s'u) / (1 + |f'x| + |D|)

    The last two keep their sign. The largest constant is the largest magnitude in any A0, c or d.
    """
    solution.check_fits(problem)
    x, U, u, v = (np.asarray(a, dtype=np.float64) for a in (solution.x, solution.packed(), solution.u, solution.v))
    if not all(np.isfinite(part).all() for part in (x, U, u, v)):
        return np.full(6, np.inf)
    f, blocks, (B, c), (E, d) = problem.objective, problem.blocks, problem.inequalities, problem.equalities
    with np.errstate(all="ignore"):
        products = blocks.inner_products(U, problem.variables)
        S, s = blocks.combine(np.r_[-1.0, -x]), c - B @ x
        primal, dual = f @ x, products[0] - c @ u - d @ v
        dual_scale, primal_scale = error_scales(problem)
        gap_scale = 1 + abs(primal) + abs(dual)
        errors = np.array([
            np.linalg.norm(f + products[1:] + B.T @ u + E.T @ v) / dual_scale,
            max(negativity(blocks, U).max(initial=0.0), -u.min(initial=0.0)) / dual_scale,
            np.linalg.norm(E @ x - d) / primal_scale,
            max(negativity(blocks, S).max(initial=0.0), -s.min(initial=0.0)) / primal_scale,
            (primal - dual) / gap_scale,
            (np.einsum("i,i", S, U) + s @ u) / gap_scale,
        ])  # fmt: skip
    return np.where(np.isnan(errors), np.inf, errors + 0.0)  # adding zero turns -0.0 into 0.0


def error_scales(problem: Problem) -> tuple[float, float]:
    """The denominators of errors 1 and 2, and of errors 3 and 4."""
    blocks = problem.blocks
    constants = (blocks.value[blocks.matrix == 0], problem.inequalities.bound, problem.equalities.bound)
    return 1 + largest(problem.objective), 1 + max(largest(part) for part in constants)


def negativity(blocks: Blocks, packed: Array) -> Array:
    """max(0, -lambda_min) of the symmetric part of each block of `packed`."""
    if not np.isfinite(packed).all():
        return np.full(len(blocks), np.inf)
    lowest = np.zeros(len(blocks))
    for members, stack in blocks.stacks(packed):
        if stack.shape[1] <= BATCH_SIZE:
            lowest[members] = np.linalg.eigvalsh((stack + stack.transpose(0, 2, 1)) / 2)[:, 0]
        else:
            lowest[members] = [_lowest_if_negative(matrix) for matrix in stack]
    return np.maximum(0.0, -lowest)


def _lowest_if_negative(matrix: Array) -> float:
    """A Cholesky factorisation settles the common case for a tenth of the work of an eigenvalue."""
    if lapack.dpotrf((matrix + matrix.T).T, lower=1, clean=0, overwrite_a=1)[1] == 0:
        return 0.0
    values, *_, info = lapack.dsyevr((matrix + matrix.T).T, compute_v=0, range="I", il=1, iu=1, overwrite_a=1)
    return float(values[0]) / 2 if info == 0 else -np.inf
