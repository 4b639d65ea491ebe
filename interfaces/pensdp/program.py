"""The `pensdp` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import pensdpy
from pensdpy.interfaces.cli import BAD_INPUT, printable
from pensdpy.interfaces.cli.solve import EXIT_CODES
from pensdpy.interfaces.pensdp.in_txt import PROGRAM_DEFAULTS, read_in_txt
from pensdpy.interfaces.pensdp.running import complain, run
from pensdpy.interfaces.pensdp.solution_files import require_writable, write_files

OPTIONS_FILE = Path("in.txt")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="pensdp",
        description="Solve a problem with the options in the working folder's in.txt, or with PENSDP's defaults if "
        "there is none. Write x.dat and u.dat if XOUT and UOUT are 1.",
        epilog="Exit code: 0 optimal, 1 stopped short, 2 bad input, 3 infeasible, 4 unbounded.",
    )
    parser.add_argument("file", metavar="FILE", nargs="?", type=Path, default="sdpa.dat", help="default: sdpa.dat")
    file = parser.parse_args(arguments).file
    try:
        sys.exit(_solve(file))
    except pensdpy.InputError as error:
        complain(printable(str(error)))
        sys.exit(BAD_INPUT)


def _solve(file: Path) -> int:
    has_options = os.path.lexists(OPTIONS_FILE)  # a broken link is an error, and no wish for the defaults
    options = read_in_txt(OPTIONS_FILE) if has_options else PROGRAM_DEFAULTS
    require_writable(options, file)
    problem = pensdpy.read(file)
    if not has_options:
        print(f"There is no {OPTIONS_FILE}: using the default options, which write neither x.dat nor u.dat.")
    result = run(problem, options)
    write_files(problem, result.solution, options)
    return EXIT_CODES.get(result.status, 1)
