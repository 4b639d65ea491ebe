"""The max-cut relaxation through CVXPY, with pensdpy, SCS and Clarabel at equal accuracy. It needs the extra `cvxpy`.

    python examples/cvxpy_max_cut.py [--nodes 200] [--accuracy 1e-7] [--time-limit 300] [--solvers pensdpy scs]

The solvers define their tolerances differently, so one measure of the answer judges them all. Each starts with a
tolerance of ten times the accuracy, tightened tenfold until its answer passes. Only the last solve is timed.
"""

import argparse
import warnings
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from time import perf_counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from pensdpy.interfaces.cvxpy import PenSdp

SOLVERS = {
    "pensdpy": lambda tol, limit: {"solver": PenSdp(), "tolerance": tol, "time_limit": limit},
    "scs": lambda tol, limit: {"solver": cp.SCS, "eps": tol, "time_limit_secs": limit},
    "clarabel": lambda tol, limit: {
        "solver": cp.CLARABEL,
        "time_limit": limit,
        **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol),
    },
}


class Row(NamedTuple):
    tolerance: float
    status: str
    value: float
    error: float
    seconds: float


def quarter_laplacian(nodes: int) -> np.ndarray:
    """Of a graph that has each edge with probability 0.2."""
    edges = np.triu(np.random.default_rng(0).random((nodes, nodes)) < 0.2, 1)
    adjacency = 1.0 * (edges | edges.T)
    return (np.diag(adjacency.sum(axis=1)) - adjacency) / 4


def error_of(C: np.ndarray, X: np.ndarray, y: np.ndarray) -> float:
    """The largest DIMACS error in max <C, X>, diag X = 1, X >= 0 and its dual min sum y, Diag y >= C."""
    S, primal, dual = np.diag(y) - C, (C * X).sum(), y.sum()
    return max(
        np.linalg.norm(X.diagonal() - 1) / 2,
        -np.linalg.eigvalsh(X)[0] / 2,
        -np.linalg.eigvalsh(S)[0] / (1 + abs(C).max()),
        max(abs(primal - dual), abs((S * X).sum())) / (1 + abs(primal) + abs(dual)),
    )


def solve(name: str, C: np.ndarray, tolerance: float, time_limit: float) -> Row:
    """The seconds are those of `problem.solve`, with CVXPY's compilation."""
    X = cp.Variable(C.shape, PSD=True)
    diagonal = cp.diag(X) == 1
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, X))), [diagonal])
    started = perf_counter()
    with warnings.catch_warnings(action="ignore"):  # the table shows the status
        problem.solve(**SOLVERS[name](tolerance, time_limit))
    seconds = perf_counter() - started
    return Row(tolerance, problem.status, problem.value, error_of(C, X.value, diagonal.dual_value), seconds)


def measure(name: str, nodes: int, accuracy: float, time_limit: float) -> Row:
    """The first solve that is accurate enough, or the one during which the solver's time runs out."""
    solve(name, quarter_laplacian(10), accuracy, time_limit)  # imports are not timed
    for tolerance in accuracy * 10.0 ** np.arange(1, -5, -1):
        row = solve(name, quarter_laplacian(nodes), float(tolerance), time_limit)
        time_limit -= row.seconds
        if row.error <= accuracy or row.status != cp.OPTIMAL or time_limit <= 0:
            break
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, default=200)
    parser.add_argument("--accuracy", type=float, default=1e-7, help="bound on the DIMACS errors")
    parser.add_argument("--time-limit", type=float, default=300, help="seconds for each solver")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    options = parser.parse_args()
    if not (options.nodes > 0 and options.accuracy > 0 and options.time_limit > 0):
        parser.error("--nodes, --accuracy and --time-limit must be positive")
    print(f"{'solver':<10}{'tolerance':>10}{'status':>20}{'value':>16}{'error':>10}{'seconds':>10}")
    for name in options.solvers:
        try:
            with ProcessPoolExecutor(1) as process:  # a solver that runs out of memory takes its process with it
                row = process.submit(measure, name, options.nodes, options.accuracy, options.time_limit).result()
        except (BrokenProcessPool, MemoryError, cp.SolverError) as error:
            print(f"{name:<10}failed: {error}", flush=True)
            continue
        print(
            f"{name:<10}{row.tolerance:>10.0e}{row.status:>20}{row.value:>16.6f}{row.error:>10.1e}{row.seconds:>10.2f}",
            "" if row.error <= options.accuracy else "  accuracy not reached",
            flush=True,
        )


if __name__ == "__main__":
    main()
