"""The `pensdpy` command."""

import importlib
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from pensdpy import InputError, __version__

__all__ = ["main"]

COMMANDS = {
    "solve": "solve",
    "info": "files",
    "check": "files",
    "convert": "files",
    "components": "components",
    "check-component": "components",
    "sweep": "experiments",
    "report": "experiments",
    "pensdp-yaml": "pensdp",
    "pensdp-build": "pensdp",
    "pensdp-matlab": "pensdp",
}
"""The module of each command, in which it is the function of the same name. Only the one that runs is imported."""

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 optimal, 1 stopped short, 2 bad input or usage, 3 infeasible, 4 unbounded."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        module = importlib.import_module(f"{__name__}.{COMMANDS[name]}")
        app.command(name)(getattr(module, name.replace("-", "_")))
    try:
        app(arguments, prog_name="pensdpy")
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def printable(text: str) -> str:
    """A user's text, escaped where it could drive the terminal or where the terminal's encoding lacks a letter."""
    plain = "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return plain.encode(encoding, "backslashreplace").decode(encoding)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pensdpy {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Semidefinite programming with swappable parts."""
