"""Scales variables, constraints and the objective by powers of two, which is exact."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pensdpy.presolve.reduction import Reduction
from pensdpy.problems import Blocks, Problem, Solution
from pensdpy.problems.arrays import Array, Indices, largest, offsets, run_starts

PASSES = 6
LOOSEST = 1e3
UNEVEN = 1e5
NOISE = 1e-15


class Units(NamedTuple):
    """x = variables x_scaled. Each row (inequalities first) and f'x is multiplied by its factor.

    `blocks` has a factor b for each row of each block, and entry (i, j) is multiplied by sqrt(b_i b_j).
    """

    variables: Array
    blocks: Array
    rows: Array
    objective: float

    @classmethod
    def ones(cls, problem: Problem) -> "Units":
        rows = len(problem.inequalities.bound) + len(problem.equalities.bound)
        return cls(np.ones(problem.variables), np.ones(problem.blocks.sizes.sum()), np.ones(rows), 1.0)


def scale(problem: Problem, variables: bool, constraints: bool) -> tuple[Reduction, Units]:
    """Ruiz's equilibration of the largest entry of each A_i in each constraint; then |f| and |A0| are brought to 1.

    A block whose diagonal entries are far apart in size first becomes D A D.
    """
    blocks, count = problem.blocks, len(problem.inequalities.bound)
    s, of_U, of_rows, objective = _equilibrate(problem, variables, constraints)
    first, D = offsets(blocks.sizes), _congruence(blocks, s) if constraints else np.ones(blocks.sizes.sum())
    uneven = np.unique(np.repeat(np.arange(len(blocks)), blocks.sizes)[D != 1]).tolist()
    if uneven:
        sides = D[first[blocks.block] + blocks.row] * D[first[blocks.block] + blocks.column]
        blocks = replace(blocks, value=blocks.value * sides)
        problem = Problem(problem.objective, blocks, problem.inequalities, problem.equalities)
        s, of_U, of_rows, objective = _equilibrate(problem, variables, constraints)
    of_u, of_v = of_rows[:count], of_rows[count:]
    blocks = replace(blocks, value=blocks.value * of_U[blocks.block] * np.r_[1.0, s][blocks.matrix])
    rows = (
        (sp.diags_array(factors) @ matrix @ sp.diags_array(s) if matrix.nnz else matrix, factors * bound)
        for factors, (matrix, bound) in ((of_u, problem.inequalities), (of_v, problem.equalities))
    )

    def convert(solution: Solution, power: int) -> Solution:
        by_block, u, v = ((factors / objective) ** power for factors in (of_U, of_u, of_v))
        U = [block * factor for block, factor in zip(solution.U, by_block.tolist(), strict=True)]
        for b in uneven:
            side = D[first[b] : first[b + 1]] ** power
            U[b] *= side[:, None] * side
        return Solution(solution.x * s**power, tuple(U), solution.u * u, solution.v * v)

    scaled = Problem(objective * s * problem.objective, blocks, *rows)
    units = Units(s, np.repeat(of_U, blocks.sizes) * D**2, of_rows, objective)
    return Reduction(scaled, lambda solution: convert(solution, 1), lambda solution: convert(solution, -1), ""), units


def _congruence(blocks: Blocks, s: Array) -> Array:
    """For each row of each block, the factor that evens out the largest diagonal entries; 1 in an even block."""
    first, owner = offsets(blocks.sizes), np.repeat(np.arange(len(blocks)), blocks.sizes)
    own, sizes = np.flatnonzero(blocks.row == blocks.column), np.zeros(len(owner))
    values = abs(blocks.value[own]) * np.r_[1.0, s][blocks.matrix[own]]
    np.maximum.at(sizes, first[blocks.block[own]] + blocks.row[own], values)
    top = _tops(owner, sizes, len(blocks))[owner]
    spread = np.where(sizes > NOISE * top, top / np.maximum(sizes, NOISE * top), 1.0)
    return np.where(_tops(owner, spread, len(blocks))[owner] > UNEVEN, _power_of_two(np.sqrt(spread)), 1.0)


def _equilibrate(problem: Problem, variables: bool, constraints: bool) -> tuple[Array, Array, Array, float]:
    """The factors of the variables, the blocks, the rows and the objective."""
    blocks, m = problem.blocks, problem.variables
    first = run_starts(blocks.block, blocks.matrix)
    sizes = np.maximum.reduceat(abs(blocks.value), first) if len(first) else np.zeros(0)
    rows = sp.vstack([problem.inequalities.matrix, problem.equalities.matrix], format="coo")
    own, total = blocks.matrix[first] > 0, len(blocks) + rows.shape[0]
    constraint = np.r_[blocks.block[first][own], len(blocks) + rows.row.astype(np.int64)]
    variable, size = np.r_[blocks.matrix[first][own] - 1, rows.col], np.r_[sizes[own], abs(rows.data)]
    s, r = np.ones(m), np.ones(total)
    for _ in range(PASSES):
        if constraints:
            r = r / np.sqrt(_tops(constraint, size * r[constraint] * s[variable], total))
        if variables:
            s = s / np.sqrt(_tops(variable, size * r[constraint] * s[variable], m))
    if variables and constraints:
        sizes, violations = (r * part for part in _constants(problem))
        # A bound such as x <= 1e20 must not set the scale; what x = 0 violates shows how large x has to be.
        typical = max(largest(violations), min(1.0, largest(sizes))) or 1.0
        r, s = r / np.maximum(typical, sizes / LOOSEST), s * typical
    s, r = _power_of_two(s), _power_of_two(r)
    objective = float(_power_of_two(np.array(1 / (largest(s * problem.objective) or 1.0))))
    return s, r[: len(blocks)], r[len(blocks) :], objective


def _constants(problem: Problem) -> tuple[Array, Array]:
    """For each constraint its largest constant, and the largest that might make x = 0 infeasible."""
    blocks, c, d = problem.blocks, problem.inequalities.bound, problem.equalities.bound
    own = np.flatnonzero(blocks.matrix == 0)
    block, value, sizes = blocks.block[own], blocks.value[own], np.zeros((2, len(blocks)))
    np.maximum.at(sizes[0], block, abs(value))
    np.maximum.at(sizes[1], block, np.where(blocks.row[own] == blocks.column[own], value, abs(value)))
    return np.r_[sizes[0], abs(c), abs(d)], np.r_[sizes[1], np.maximum(-c, 0), abs(d)]


def _tops(index: Indices, values: Array, length: int) -> Array:
    tops = np.zeros(length)
    np.maximum.at(tops, index, values)
    return np.where(tops > 0, tops, 1.0)


def _power_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.clip(np.nan_to_num(np.log2(values)), -300, 300)))
