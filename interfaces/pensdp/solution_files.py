"""x.dat and u.dat, in the working folder."""

from collections.abc import Iterator
from pathlib import Path

from pensdpy.interfaces.pensdp.options import Options
from pensdpy.problems import Problem, Solution
from pensdpy.problems.formats.files import blame, replacing
from pensdpy.problems.formats.layout import file_layout, interleave, row_multipliers

X_FILE, U_FILE = Path("x.dat"), Path("u.dat")


def files_asked_for(options: Options) -> list[Path]:
    return [file for file, switch in ((X_FILE, "XOUT"), (U_FILE, "UOUT")) if options[switch]]


def write_files(problem: Problem, solution: Solution, options: Options) -> None:
    """Those that XOUT and UOUT ask for."""
    if options["XOUT"]:
        _write(X_FILE, (f"{i:4d} {value:23.12E}\n" for i, value in enumerate(solution.x.tolist(), 1)))
    if options["UOUT"]:
        _write(U_FILE, _multiplier_lines(problem, solution))


def _multiplier_lines(problem: Problem, solution: Solution) -> Iterator[str]:
    """Every entry of a matrix block and the diagonal of a diagonal one, with a blank line after each block."""
    for block in interleave(file_layout(problem).tolist(), solution.U, row_multipliers(solution)):
        for i, row in enumerate(block, 1):
            entries = enumerate(row.tolist(), 1) if block.ndim == 2 else [(i, row)]
            yield "".join(f"{i:4d} {j:4d} {value:23.12E}\n" for j, value in entries)
        yield "\n"


def _write(file: Path, lines: Iterator[str]) -> None:
    with blame(file), replacing(file) as stream:
        stream.writelines(line.encode() for line in lines)
