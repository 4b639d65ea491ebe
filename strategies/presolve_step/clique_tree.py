"""The cliques of a chordal extension of a block's pattern, merged wherever that lowers the work of a Newton step."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pensdpy.toolkit import Indices, filled_pattern

MEAN_SEPARATOR = 40  # rows; the variables of larger ones cost more than any block
CUBE_WORK, PAIR_WORK = 240.0, 1200.0  # of a step: for a block's size cubed, and for each pair of its variables
SLIGHT = 1e8  # cliques grow to this work in any case: few large ones make the Hessian's factor denser, and so faster


class Clique(NamedTuple):
    own: Indices
    """The rows that no ancestor has."""
    separator: Indices
    """The rows that it shares with its parent."""
    parent: int
    """A later clique, or -1."""

    @property
    def rows(self) -> Indices:
        return np.concatenate((self.own, self.separator))


@dataclass
class _Node:
    own: list[int]
    separator: int
    given: set[int]
    """The problem's variables that enter it."""
    moving: int
    """The number of new variables: those of its own and its children's separators."""

    @property
    def work(self) -> float:
        return _work(len(self.own) + self.separator, len(self.given) + self.moving)

    def absorb(self, child: "_Node") -> bool:
        """Take in the child, if that lowers the work or leaves it slight."""
        given = len(self.given) + len(child.given) - len(self.given & child.given)
        moving = self.moving + child.moving - 2 * pairs(child.separator)
        if _work(len(self.own) + len(child.own) + self.separator, given + moving) > max(self.work + child.work, SLIGHT):
            return False
        self.own, self.given, self.moving = child.own + self.own, self.given | child.given, moving
        return True


def clique_tree(size: int, row: Indices, column: Indices, variable: Indices) -> tuple[list[Clique], float] | None:
    """The cliques for these entries, children first, and their work. None if the pattern fills in too much."""
    own = np.arange(size)
    ends = np.r_[own, row, column], np.r_[own, column, row]
    found = filled_pattern(sp.csr_array((np.ones(len(ends[0])), ends), (size, size)), MEAN_SEPARATOR * size)
    if found is None:
        return None
    order, start, later = found
    counts, place = np.diff(start), np.argsort(order)
    parent = np.where(counts > 0, np.append(later, 0)[start[:-1]], -1)
    moving = pairs(counts) + np.bincount(parent + 1, pairs(counts), size + 1)[1:].astype(np.int64)
    nodes = {j: _Node([j], int(counts[j]), set(), int(moving[j])) for j in range(size)}
    for j, k in zip(np.minimum(place[row], place[column]).tolist(), variable.tolist(), strict=True):
        if k:
            nodes[j].given.add(k)
    for j in np.flatnonzero(parent >= 0).tolist():
        if nodes[parent[j]].absorb(nodes[j]):
            del nodes[j]
    home = np.full(size + 1, -1)
    for number, node in enumerate(nodes.values()):
        home[node.own] = number
    cliques = [
        Clique(order[node.own], order[later[start[j] : start[j + 1]]], int(home[parent[j]]))
        for j, node in nodes.items()
    ]
    return cliques, sum(node.work for node in nodes.values())


def _work(size: int, variables: float) -> float:
    """A block's share of a step with a sparse Hessian."""
    return CUBE_WORK * size**3 + PAIR_WORK * variables**2 + variables**3 / 3


def pairs(size: Any) -> Any:
    return size * (size + 1) // 2
