"""Observers see each iteration and decide nothing. The history is always kept, in `Result.history`."""

import sys
from dataclasses import dataclass
from typing import Literal

from pensdpy.registry import register
from pensdpy.result import Iteration

HEADER = f"{'phase':<21}{'outer':>6}{'newton':>7}{'cg':>7}{'objective':>18}{'error':>10}{'p':>10}{'seconds':>9}"


@register("observer", "table")
@dataclass(frozen=True)
class Table:
    """Prints a line for each iteration, and with `inner` for each Newton step too."""

    inner: bool = False
    stream: Literal["stdout", "stderr"] = "stdout"

    def __call__(self, iteration: Iteration) -> None:
        row, lines = iteration, [HEADER] if iteration.number == 0 else []
        if self.inner or not row.inner:
            lines.append(
                f"{'  step' if row.inner else row.phase:<21}{row.outer_iterations:>6}{row.newton_steps:>7}"
                f"{row.cg_steps:>7}{row.objective:>18.9e}{row.error:>10.1e}{row.penalty:>10.1e}{row.seconds:>9.2f}"
            )
        for line in lines:
            print(line, file=getattr(sys, self.stream), flush=True)
