"""Lets Ctrl-C end a command quietly while it is still importing, which happens before its `main` can catch anything.

A program that imports pensdpy as a library is left alone.
"""

import os
import signal
import sys
from contextlib import suppress

INTERRUPTED = 130
SCRIPTS = ("pensdpy", "pensdp")
MODULE = "pensdpy.interfaces.cli"


def hand_back_interrupts() -> None:
    """From now on Ctrl-C raises `KeyboardInterrupt` again."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave(number: int, frame: object) -> None:
    """No exception, which an extension module that is loading may turn into an `ImportError`."""
    os._exit(INTERRUPTED)


def _is_command() -> bool:
    name = sys.argv[0] if getattr(sys, "argv", None) else ""
    if name == "-m":
        return sys.orig_argv[-len(sys.argv) :][:1] == [MODULE]
    return os.path.basename(name).removesuffix(".exe") in SCRIPTS


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with suppress(ValueError):  # only the main thread may set a handler
        signal.signal(signal.SIGINT, _leave)
