"""The `pensdp` program's option file: 25 values, one a line, told apart by their order alone."""

import re
from pathlib import Path

from pensdpy.interfaces.pensdp.options import DEFAULTS, Options, checked
from pensdpy.problems import FormatError
from pensdpy.problems.formats.files import blame, load
from pensdpy.problems.formats.text import FORTRAN_EXPONENT, NUMBER, Text, at_line, quoted

ORDER = (
    *("U0", "P0", "MU", "MU2", "PRECISION", "P_EPS", "U_EPS", "ALPHA", "ALPHA_UP", "PRECISION2"),
    *("MAX_OUTER_ITER", "MAX_INNER_ITER", "OUTPUT", "CHECKDENSITY", "USELS", "XOUT", "UOUT", "NWT_SYS_MODE"),
    *("CG_TOL_DIR", "PRECTYPE", "DIMACS", "PENUP", "HYBRIDMODE", "AUTOINIT", "STOPMODE"),
)
NAME_IN_ARRAYS = {
    "PRECISION2": "PRECISION_2",
    "CHECKDENSITY": "DENSE",
    "USELS": "LS",
    "PRECTYPE": "PREC_TYPE",
    "PENUP": "PEN_UP",
}
PROGRAM_DEFAULTS: Options = {
    **DEFAULTS,
    **{"PRECISION": 1e-4, "P_EPS": 1e-7, "OUTPUT": 2, "NWT_SYS_MODE": 3, "PREC_TYPE": 2, "HYBRIDMODE": 2},
}
HEADING = re.compile(rb"\s*#\s*(%b)\s*(?::|$)" % "|".join(ORDER).encode())
RULE = re.compile(rb"-{3,}")


def read_in_txt(file: Path) -> Options:
    """Raises `FormatError` with the line and the option if a value is missing, malformed or out of range."""
    with blame(file):
        lines = Text.decode(load(file)).data.split(b"\n")
        words = {number: line.partition(b"#")[0].strip(b" \t\f\x1a") for number, line in enumerate(lines, 1)}
        words = {number: word for number, word in words.items() if word and not RULE.fullmatch(word)}
        _require_one_under_each_heading(lines, words)
        given, places = {}, {}
        for label, (number, word) in zip(ORDER, words.items(), strict=False):
            name = NAME_IN_ARRAYS.get(label, label)
            given[name], places[name] = _number(word, number, label), f"line {number}: {label}"
        _require_all(list(words))
        return checked(given, places)


def _number(word: bytes, line: int, label: str) -> float:
    if not NUMBER.fullmatch(plain := FORTRAN_EXPONENT.sub(b"e", word)):
        raise at_line(line, f"{label} must be one number, such as 1 or 0.5, not {quoted(word)}")
    return float(plain)


def _require_all(lines: list[int]) -> None:
    if len(lines) > len(ORDER):
        raise at_line(lines[len(ORDER)], f"a value after the last option, {ORDER[-1]}; there must be {len(ORDER)}")
    if len(lines) < len(ORDER):
        cause = f"the file ends without {ORDER[len(lines)]}: it has {len(lines)} of the {len(ORDER)} values"
        raise at_line(lines[-1], cause) if lines else FormatError(cause)


def _require_one_under_each_heading(lines: list[bytes], words: dict[int, bytes]) -> None:
    """One value too many or too few shifts all the others. Comments that name the options show where it is."""
    headings = {number: found[1].decode() for number, line in enumerate(lines, 1) if (found := HEADING.match(line))}
    starts = list(headings)
    if tuple(headings.values()) != ORDER or not starts[0] < min(words, default=0) < starts[-1]:
        return
    for label, start, end in zip(ORDER, starts, [*starts[1:], len(lines) + 1], strict=True):
        under = [number for number in words if start < number < end]
        for number in under:
            _number(words[number], number, label)
        if not under:
            raise at_line(start, f"{label} has no value")
        if len(under) > 1:
            raise at_line(under[1], f"{label} already has a value, on line {under[0]}; put # before one of them")
