"""Preconditioners for conjugate gradients."""

from pensdpy.strategies.preconditioner.ainv import Ainv
from pensdpy.strategies.preconditioner.amg import Amg
from pensdpy.strategies.preconditioner.diagonal import Diagonal, Identity
from pensdpy.strategies.preconditioner.earlier_factor import EarlierFactor
from pensdpy.strategies.preconditioner.lbfgs import Lbfgs
from pensdpy.strategies.preconditioner.loraine import Loraine
from pensdpy.strategies.preconditioner.sgs import Sgs
from pensdpy.strategies.preconditioner.single import SingleCholesky

__all__ = ["Ainv", "Amg", "Diagonal", "EarlierFactor", "Identity", "Lbfgs", "Loraine", "Sgs", "SingleCholesky"]
