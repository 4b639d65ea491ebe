"""The start that chooses another."""

from dataclasses import dataclass

from pensdpy.model import Iterate
from pensdpy.registry import register
from pensdpy.run import Run
from pensdpy.strategies.start.path_following import PathFollowing


@register("start", "auto")
@dataclass(frozen=True)
class Automatic:
    """Path following."""

    def begin(self, run: Run) -> Iterate | None:
        return PathFollowing().begin(run)
