"""SeDuMi's MAT-files. Ours is their dual problem, max b'y subject to c - A'y in K, with x = y and f = -b."""

import io
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from pensdpy.problems.arrays import Array, real_array, real_matrix, real_vector
from pensdpy.problems.cones import Cones, cone_problem
from pensdpy.problems.errors import FormatError
from pensdpy.problems.formats.matfile import load_variables
from pensdpy.problems.memory import require_room
from pensdpy.problems.model import Problem

NAMES = ("A", "At", "b", "c", "C", "K", "J")
COMPLEX_FIELDS = ("xcomplex", "scomplex", "ycomplex", "z")
OTHER_CONES = ("e", "ep", "ed", "p", "pow")
BYTES_OF_AN_INDEX = 32  # its pointer in each copy of the sparse matrix, and its entry of b or c


def read_sedumi(data: bytes, name: str) -> Problem:
    saved = load_variables(data, NAMES)
    if (
        "J" in saved
        and getattr(saved["J"].dtype, "names", None)
        and any(len(_sizes(saved["J"], f, "J")) for f in "lqs")
    ):
        raise FormatError("it has SDPAP's constraint cone J with inequalities, which SeDuMi's format does not have")
    cones, label = _cones(_variable(saved, "K")), "At" if "At" in saved else "A"
    given = _variable(saved, label)
    require_room(BYTES_OF_AN_INDEX * max(given.shape), f"the rows and columns of {label}, of shape {given.shape},")
    At = real_matrix(given if label == "At" else given.T, label)
    if At.shape[0] != cones.rows:  # like SeDuMi, take either orientation under either name
        At = At.T
    if At.shape[0] != cones.rows:
        raise FormatError(f"K describes {cones.rows} entries, but {label} has shape {given.shape}")
    if At.shape[1] == 0:
        raise FormatError(f"{label} has no constraints, so there is no variable y")
    b, c = (
        _vector(saved, "b", At.shape[1]),
        _vector(saved, "C" if "C" in saved and "c" not in saved else "c", cones.rows),
    )
    return cone_problem(0.0 - b, At, c, cones, name)


def write_sedumi(problem: Problem, stream: IO[bytes]) -> None:
    from scipy.io import savemat

    blocks, (B, c), (E, d) = problem.blocks, problem.inequalities, problem.equalities
    upper, lower = blocks.positions
    mirrored = upper != lower
    places = (np.r_[upper, lower[mirrored]], np.r_[blocks.matrix, blocks.matrix[mirrored]])
    data = sp.csc_array(
        (np.r_[blocks.value, blocks.value[mirrored]], places), (blocks.starts[-1], problem.variables + 1)
    )
    variables = {
        "At": sp.vstack([E, B, data[:, 1:]], format="csc"),
        "b": -problem.objective[:, None],
        "c": sp.vstack([sp.csc_array(np.r_[d, c][:, None]), -data[:, :1]], format="csc"),
        "K": {"f": float(len(d)), "l": float(len(c)), "s": blocks.sizes.astype(np.float64)},
    }
    content = io.BytesIO()  # savemat seeks, which a gzip stream cannot
    savemat(content, variables, oned_as="row")
    stream.write(content.getbuffer())


def _variable(saved: dict[str, Any], name: str) -> Any:
    if not hasattr(saved.get(name), "shape"):
        raise FormatError(f"it has no variable {name}; a SeDuMi problem is A or At, b, c and K")
    return saved[name]


def _vector(saved: dict[str, Any], name: str, length: int) -> Array:
    """SeDuMi takes a single 0 for a zero vector of any length."""
    given = _variable(saved, name)
    require_room(8.0 * np.prod(given.shape, dtype=float), f"the entries of {name}, of shape {given.shape},")
    array = real_array(given, name)
    if array.size <= 1 and not array.any():
        return np.zeros(length)
    if array.size != length:
        raise FormatError(f"{name} has {array.size} entries, but K and the constraint matrix call for {length}")
    return array.ravel(order="F")


def _cones(K: Any) -> Cones:
    if not K.dtype.names or K.size != 1:
        raise FormatError("K must be one structure with some of the fields f, l, q, r and s")
    for field in (*COMPLEX_FIELDS, *OTHER_CONES):
        if field in K.dtype.names and real_array(K[field].item(), f"K.{field}").any():
            kind = "complex data" if field in COMPLEX_FIELDS else "exponential or power cones"
            raise FormatError(f"K.{field} declares {kind}, which are not supported")
    free, linear, second_order, rotated, semidefinite = (_sizes(K, field) for field in "flqrs")
    return Cones(sum(free), sum(linear), second_order, rotated, semidefinite)


def _sizes(cones: Any, field: str, name: str = "K") -> tuple[int, ...]:
    """The nonzero numbers in a field; a missing or empty one has none."""
    if field not in cones.dtype.names:
        return ()
    sizes = real_vector(cones[field].flat[0], f"{name}.{field}")
    if (bad := sizes[(sizes < 0) | (sizes % 1 != 0)]).size:
        raise FormatError(f"{name}.{field} holds {bad[0]:g}; sizes are whole numbers that are not negative")
    return tuple(int(size) for size in sizes if size)
