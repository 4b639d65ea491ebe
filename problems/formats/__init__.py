"""Problem and solution files. A reader goes by the content, a writer by the name.

All but the SDPA reader are imported on use, since most runs need none of them.
"""

from pathlib import Path

from pensdpy.problems.errors import FormatError
from pensdpy.problems.formats.files import FilePath, blame, format_suffix, load, replacing, without_suffixes
from pensdpy.problems.formats.sdpa_reader import read_sdpa
from pensdpy.problems.formats.text import Text
from pensdpy.problems.model import Problem, Solution

__all__ = ["read", "read_solution", "write", "write_solution"]


def read(path: FilePath) -> Problem:
    """The problem in an SDPA sparse, SDPA dense or SeDuMi file, plain or gzipped.

    Raises `FormatError`, naming the file, the line and the cause, if the file is not such a problem.
    """
    file = Path(path)
    with blame(file):
        data, name = load(file), without_suffixes(file).name
        if data.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")):
            from pensdpy.problems.formats.sedumi import read_sedumi

            return read_sedumi(data, name)
        if format_suffix(file) == ".mat" and (b"\0" in data[:128] or data.startswith(b"# Created by Octave")):
            raise FormatError("this is not a MAT-file of version 5 to 7; write it with save('-v7', ...)")
        return read_sdpa(Text.decode(data), name, named_sparse=format_suffix(file) == ".dat-s")


def write(problem: Problem, path: FilePath) -> None:
    """Write SeDuMi for a name ending in .mat, SDPA dense for .dat and else SDPA sparse; a further .gz compresses.

    An existing file is replaced only once the new one is complete.
    """
    from pensdpy.problems.formats.sdpa_writer import write_dense, write_sparse
    from pensdpy.problems.formats.sedumi import write_sedumi

    file = Path(path)
    writer = {".mat": write_sedumi, ".dat": write_dense}.get(format_suffix(file), write_sparse)
    with blame(file):
        if problem.variables == 0:
            raise FormatError("a problem without variables cannot be written")
        with replacing(file) as stream:
            writer(problem, stream)


def read_solution(path: FilePath, problem: Problem) -> Solution:
    """The solution of `problem` in an .npz or a CSDP solution file, plain or gzipped."""
    from pensdpy.problems.formats.csdp import read_csdp
    from pensdpy.problems.formats.npz import read_npz

    file = Path(path)
    with blame(file):
        data = load(file)
        return read_npz(data, problem) if data.startswith(b"PK") else read_csdp(Text.decode(data), problem)


def write_solution(solution: Solution, problem: Problem, path: FilePath) -> None:
    """Write NumPy arrays for a name ending in .npz and else CSDP's text format; a final .gz compresses the text.

    An existing file is replaced only once the new one is complete.
    """
    from pensdpy.problems.formats.csdp import write_csdp
    from pensdpy.problems.formats.npz import write_npz

    solution.check_fits(problem)
    file = Path(path)
    writer = write_npz if file.suffix.lower() == ".npz" else write_csdp
    with blame(file), replacing(file) as stream:
        writer(solution, problem, stream)
