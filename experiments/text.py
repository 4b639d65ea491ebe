"""Names from users' files, made to stay text wherever they are shown."""

LATEX = str.maketrans({
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # after \\ they would be its arguments
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
})  # fmt: skip


def one_line(text: str) -> str:
    """Control characters, line ends and undecodable bytes are spelled out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def for_latex(text: str) -> str:
    return one_line(text).translate(LATEX)


def for_csv(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def for_figure(text: str) -> str:
    """Matplotlib reads mathematics between dollar signs, and may hide a label that starts with an underscore."""
    text = one_line(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
