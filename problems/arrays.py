"""Array types, and the checks that turn a user's arrays into them."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from pensdpy.problems.errors import ProblemError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
MatrixLike: TypeAlias = Any
"""A NumPy array, nested lists or a SciPy sparse matrix."""


def real_array(data: Any, what: str) -> Array:
    """A finite float64 copy of `data`."""
    try:
        given = np.asarray(data.toarray() if sp.issparse(data) else data)
        array = given.real.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{what} is not an array of numbers: {error}") from None
    if np.iscomplexobj(given) and given.imag.any():
        raise ProblemError(f"{what} is complex; only real data are supported")
    if not np.isfinite(array).all():
        place = ", ".join(map(str, np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]))
        raise ProblemError(f"{what} is not finite at index {place}")
    return array


def real_vector(data: Any, what: str) -> Array:
    """A finite one-dimensional copy of `data`; a single row or column is accepted."""
    array = real_array(data, what)
    if sum(length > 1 for length in array.shape) > 1:
        raise ProblemError(f"{what} must be a vector, not an array of shape {array.shape}")
    return array.ravel()


def real_matrix(data: MatrixLike, what: str) -> sp.csr_array:
    """A finite sparse copy of `data` with sorted indices and no stored zeros."""
    if not sp.issparse(data):
        data = np.atleast_2d(real_array(data, what))
    if data.ndim != 2:
        raise ProblemError(f"{what} must be a matrix, not an array of shape {data.shape}")
    matrix = sp.csr_array(data, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        bad = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise ProblemError(f"{what} is not finite at index {entries.row[bad]}, {entries.col[bad]}")
    matrix = sp.csr_array((real_array(matrix.data, what), matrix.indices, matrix.indptr), matrix.shape)
    matrix.eliminate_zeros()
    return matrix


def offsets(lengths: NDArray[Any]) -> Indices:
    """Where each of some consecutive runs starts, followed by the end of the last."""
    return np.concatenate(([0], np.cumsum(lengths))).astype(np.int64)


def run_starts(major: Indices, minor: Indices) -> Indices:
    """Where each run of equal pairs starts. No index may be negative."""
    return np.flatnonzero(np.diff(major, prepend=-1) | np.diff(minor, prepend=-1))


def ranges(first: Indices, lengths: Indices) -> Indices:
    """The ranges from each `first` with these lengths, joined."""
    return np.repeat(first - offsets(lengths)[:-1], lengths) + np.arange(lengths.sum())


def sum_at(index: Indices, weights: Array, length: int) -> Array:
    """The sum of `weights` for each value of `index` below `length`."""
    return np.bincount(index, weights, length).astype(np.float64, copy=False)


def largest(values: Array) -> float:
    """The largest magnitude; zero for an empty array."""
    return float(np.abs(values).max(initial=0.0))
