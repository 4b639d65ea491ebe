"""The time limit, for presolve steps and kernels, which see no run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None]] = ContextVar("clock", default=lambda: None)


def check_clock() -> None:
    """End this thread's solve if its time is up. Outside a solve it does nothing."""
    _check.get()()


@contextmanager
def on_the_clock(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, `check_clock` calls `check`."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)
