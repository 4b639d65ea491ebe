"""Positions in a packed vector: n * n numbers for a matrix block of size n, k for a diagonal block of size -k."""

import numpy as np

from pensdpy.problems.arrays import Array, Indices, offsets


def packed_starts(layout: Indices) -> Indices:
    """Where each block starts, followed by the vector's length."""
    return offsets(np.where(layout < 0, -layout, layout**2))


def unpack(layout: Indices, packed: Array) -> list[Array]:
    """One view a block: a square for a matrix block, a vector for a diagonal one."""
    parts = zip(np.split(packed, packed_starts(layout)[1:]), layout.tolist(), strict=False)
    return [part.reshape(n, n) if n > 0 else part for part, n in parts]


def position_of(layout: Indices, block: Indices, row: Indices, column: Indices) -> Indices:
    """Where some entries stand."""
    return packed_starts(layout)[block] + row * np.maximum(layout, 0)[block] + column


def locate(layout: Indices, positions: Indices) -> tuple[Indices, Indices, Indices]:
    """The block, row and column of some positions."""
    starts = packed_starts(layout)
    block = np.searchsorted(starts, positions, side="right") - 1
    size = layout[block]
    row, column = np.divmod(positions - starts[block], np.abs(size))
    return block, np.where(size < 0, column, row), column


def upper_entries(layout: Indices, packed: Array) -> tuple[Indices, Indices, Indices, Array]:
    """The block, row, column and value of each nonzero on or above a diagonal."""
    positions = np.flatnonzero(packed)
    block, row, column = locate(layout, positions)
    upper = row <= column
    return block[upper], row[upper], column[upper], packed[positions[upper]]
