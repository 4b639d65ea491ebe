"""What the steps of a solve cost, from the problem's structure alone, so that choices repeat from run to run.

Work is counted in floating-point operations at the speed of a large matrix product; memory-bound loops are weighted up.
"""

from pensdpy.model import Model
from pensdpy.problems.memory import memory_limit

CALL = 2e6  # the interpreter's share of one pass over a group of blocks
MEMORY_SHARE = 0.7


def product_work(model: Model) -> float:
    """One Hessian-vector product without the Hessian."""
    entries = len(model.problem.blocks.value) + model.rows.nnz
    return sum(group.product_work() + CALL for group in model.groups) + 200.0 * entries + CALL


def eigen_work(model: Model) -> float:
    """One eigendecomposition of every block."""
    return sum(group.count * group.size**2 * (12.0 * group.size + 6000) + CALL for group in model.groups)


def cholesky_work(model: Model) -> float:
    """Assembling and factorising the Hessian. A sparse factor is taken to fill in like a planar mesh's."""
    m, assembler = model.variables, model.assembler
    if assembler.is_sparse:
        return assembler.work() + min(m**3 / 3, 5000.0 * assembler.pattern.nnz + 300 * m**1.5)
    return assembler.work() + m**3 / 3 + 100.0 * m**2


def cholesky_memory(model: Model, sparse: bool) -> float:
    """Bytes for the Hessian and its factor."""
    return 120.0 * model.assembler.pairs if sparse else 16.0 * model.variables**2


def cholesky_fits(model: Model, sparse: bool | None = None) -> bool:
    needed = cholesky_memory(model, model.assembler.is_sparse if sparse is None else sparse)
    return needed <= MEMORY_SHARE * memory_limit()
