"""Lets Ctrl-C end a command quietly while it is still importing, which happens before its `main` can catch anything.

A program that imports pensdpy as a library is left alone.
"""

import os
import signal
import sys
from contextlib import suppress

INTERRUPTED = 130
COMMANDS = ("pensdpy", "pensdp", "pensdpy.interfaces.cli")


def hand_back_interrupts() -> None:
    """From now on Ctrl-C raises `KeyboardInterrupt` again."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave(number: int, frame: object) -> None:
    """No exception, which an extension module that is loading may turn into an `ImportError`."""
    os._exit(INTERRUPTED)


def _is_command() -> bool:
    """By the interpreter's own arguments, since a child of `multiprocessing` inherits `sys.argv`."""
    count = len(getattr(sys, "argv", ()))
    name = sys.orig_argv[-count] if 0 < count < len(sys.orig_argv) else ""
    return os.path.basename(name).removesuffix(".exe") in COMMANDS


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    with suppress(ValueError):  # only the main thread may set a handler
        signal.signal(signal.SIGINT, _leave)
