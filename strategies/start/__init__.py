"""Where the outer loop begins."""

from pensdpy.strategies.start.alternating import Alternating
from pensdpy.strategies.start.automatic import Automatic
from pensdpy.strategies.start.cold import Plain, Scaled
from pensdpy.strategies.start.path_following import PathFollowing
from pensdpy.strategies.start.warm import Warm

__all__ = ["Alternating", "Automatic", "PathFollowing", "Plain", "Scaled", "Warm"]
