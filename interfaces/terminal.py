"""How the commands `pensdpy` and `pensdp` print and end."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

from pensdpy import InputError, Status

STOPPED_SHORT, BAD_INPUT, INTERRUPTED = 1, 2, 130
EXIT_CODES = {Status.OPTIMAL: 0, Status.INFEASIBLE: 3, Status.UNBOUNDED: 4}


def exit_code(status: Status) -> int:
    return EXIT_CODES.get(status, STOPPED_SHORT)


def printable(text: str) -> str:
    """A user's text, escaped where it could drive the terminal or where the terminal's encoding lacks a letter."""
    plain = "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return plain.encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def ending_cleanly(label: str) -> Iterator[None]:
    """Bad input, Ctrl-C and a closed pipe end the process without a traceback."""
    try:
        try:
            yield
        finally:
            print(end="", flush=True)  # a closed pipe may show only now
    except InputError as error:
        print(f"{label}: {printable(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        _discard(sys.stdout)
        sys.exit(STOPPED_SHORT)


@contextmanager
def outlasting_reader(wanted: bool) -> Iterator[None]:
    """If `wanted`, go on when the output's reader has left, as `head` does, and as `tee` does on Ctrl-C."""
    with redirect_stdout(_Outlasting(sys.stdout) if wanted and sys.stdout else sys.stdout):
        yield


class _Outlasting:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            _discard(self._stream)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _discard(stream: TextIO) -> None:
    """Send all further output nowhere, so that Python's last flush does not fail too."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
