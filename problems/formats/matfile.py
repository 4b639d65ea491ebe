"""The variables in a MAT-file of version 5 to 7."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import scipy.sparse as sp

from pensdpy.problems.errors import FormatError

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
TEXT_CLASS, SPARSE_CLASS, LAST_NUMERIC_CLASS = 4, 5, 15
COMPLEX_FLAG = 0x800


def load_variables(data: bytes, names: Sequence[str]) -> dict[str, Any]:
    """Those of `names` that the file has, as `scipy.io.loadmat` gives them."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise FormatError("MAT-files of version 7.3 are not read; write it with save('-v7', ...)")
    try:
        _check_elements(memoryview(data)[HEADER_BYTES:], "<" if data[126:HEADER_BYTES] == b"IM" else ">")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            saved = loadmat(io.BytesIO(data), variable_names=names)
        for value in filter(sp.issparse, saved.values()):
            value.check_format()  # SciPy's kernels trust the indices
    except MemoryError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen types from SciPy and zlib
        raise FormatError(f"the MAT-file is damaged or cut off: {error}") from None
    return dict(saved)


def _check_elements(data: memoryview, order: str) -> None:
    """SciPy's reader crashes the interpreter where it expects numbers and meets another type of element."""
    for kind, content in _elements(data, order):
        if kind == COMPRESSED:
            zlib.decompress(content)  # for its checksum, which SciPy sees only after the damage
        elif kind == MATRIX and len(content):
            _check_matrix(content, order)
        elif kind != MATRIX and kind not in DATA_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")


def _check_matrix(content: memoryview, order: str) -> None:
    """Flags, shape and name are followed by numbers: three arrays if sparse, else one, and one more if complex."""
    _check_elements(content, order)
    (flags,) = struct.unpack_from(order + "I", content, 8)
    if TEXT_CLASS <= (array_class := flags & 0xFF) <= LAST_NUMERIC_CLASS:
        needed = 3 + (3 if array_class == SPARSE_CLASS else 1) + bool(flags & COMPLEX_FLAG)
        if sum(kind in DATA_TYPES for kind, _ in _elements(content, order)) < needed:
            raise ValueError("an array lacks some of its data")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # up to four bytes of data share the tag's eight
            kind, length = kind & 0xFFFF, 0
        yield kind, data[start + 8 : start + 8 + length]
        start += 8 + length + (0 if kind == COMPRESSED else -length % 8)
