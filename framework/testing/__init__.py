"""A kit for testing components and solvers. Only the problem strategies need Hypothesis."""

import importlib
from typing import TYPE_CHECKING, Any

from pensdpy.testing.cases import Case
from pensdpy.testing.conformance import check_component
from pensdpy.testing.kkt import assert_kkt

if TYPE_CHECKING:
    from pensdpy.testing.strategies import (
        badly_scaled_problems,
        degenerate_problems,
        infeasible_problems,
        many_block_problems,
        planted_problems,
        unbounded_problems,
    )

__all__ = [
    "Case",
    "assert_kkt",
    "badly_scaled_problems",
    "check_component",
    "degenerate_problems",
    "infeasible_problems",
    "many_block_problems",
    "planted_problems",
    "unbounded_problems",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.strategies"), name)
