"""Names from users' files, made to stay text wherever they are shown."""

import json
from typing import Any


def one_line(text: str) -> str:
    """Control characters, line ends and undecodable bytes are spelled out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def for_csv(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def for_figure(text: str) -> str:
    """Matplotlib reads mathematics between dollar signs, and may hide a label that starts with an underscore."""
    text = one_line(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def spelled(value: Any) -> str:
    """A setting as it stands in a name, such as `lbfgs(diagonal=true)`."""
    if isinstance(value, dict):
        inside = " ".join(f"{key}={spelled(item)}" for key, item in value.items() if key != "type")
        return f"{value.get('type', '')}{f'({inside})' if inside else ''}"
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(spelled, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
