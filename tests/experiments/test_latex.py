import os
import re
import shutil
import subprocess

import pytest

from pensdpy.experiments import write_report
from pensdpy.experiments.report.latex import SYMBOLS, for_latex, joined, tabulars
from pensdpy.experiments.report.table import Cell, Table

GREEK = "".join(map(chr, range(0x391, 0x3CA)))
NAMES = [
    "μ=0.1", "\N{MICRO SIGN}2", GREEK, "Lovász Kočvara Tütüncü Tůma Erdős ą ð", "矩阵 🙂 Ж", "".join(SYMBOLS),
    "".join(map(chr, range(128))), "[2]", "*", r"\input{/nowhere}$_&%#~^", "W" * 400, "m" * 25, "@%" * 12, "-" * 40,
    "pensdp-cg hessian=assembled preconditioner=lbfgs(pairs=16 diagonal=true) line_search=armijo", "", "\udcff",
]  # fmt: skip


@pytest.fixture
def compiled(tmp_path):
    """Compiles the body of an article, and returns the log."""
    if not shutil.which("pdflatex"):
        assert not os.environ.get("CI"), "CI must compile the tables"
        pytest.skip("pdflatex is not installed")

    def run(body, size=10):
        head = rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
        (tmp_path / "paper.tex").write_text(f"{head}\n{body}\n\\end{{document}}\n", "ascii")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300)
        log = (tmp_path / "paper.log").read_text(errors="replace")
        assert done.returncode == 0, log[-2000:]
        return log

    return run


def misfits(log):
    return re.findall(r"^.*(?:Overfull|Float too large|Missing character).*$", log, re.MULTILINE)


def table_of(problems, solvers):
    cells = [Cell("1234567", best=True), Cell("memory limit", failed=True), Cell("0.0123"), Cell("(12.3)", failed=True)]
    rows = [[Cell(name), *(cells[(i * k) % 4] for k in range(len(solvers)))] for i, name in enumerate(problems)]
    return Table(["problem", *solvers], rows)


@pytest.mark.parametrize("size", [10, 11, 12])
def test_any_table_fits_an_articles_page_whole_or_as_floats(compiled, size):
    many = [f"p{i}" for i in range(90)]
    tables = [table_of(NAMES, NAMES), table_of(many, many[:25]), *(table_of([n], [n] * 9) for n in NAMES)]
    parts = [tabulars(table) for table in tables]
    floats = (
        rf"\begin{{table}}\centering{part}\caption{{Seconds}}\end{{table}}\clearpage" for p in parts for part in p
    )
    assert not misfits(compiled("\n\n".join([*map(joined, parts), *floats]), size))


def test_the_check_sees_a_table_that_is_too_wide(compiled):
    assert misfits(compiled(rf"\begin{{tabular}}{{l}}{'m' * 50}\end{{tabular}}"))


def test_a_split_table_has_every_cell_once_beside_its_names():
    rows = [[Cell(f"p{i}"), *(Cell(f"{i}.{k}") for k in range(30))] for i in range(80)]
    parts, found = tabulars(Table(["problem", *(f"s{k}" for k in range(30))], rows)), []
    for part in parts:
        header, *lines = (line.removesuffix(r" \\").split(" & ") for line in part.splitlines() if " & " in line)
        found += [(name, *pair) for name, *cells in lines for pair in zip(header[1:], cells, strict=True)]
    assert len(parts) > 3
    assert sorted(found) == sorted((f"p{i}", f"s{k}", f"{i}.{k}") for i in range(80) for k in range(30))


def test_long_names_break_between_their_words():
    name = "pensdp-cg preconditioner=block_jacobi"
    [part] = tabulars(Table(["problem", name], [[Cell(name), Cell("1")]]))
    assert part.count(r"pensdp{-}cg\\preconditioner=\\block\_jacobi") == 2


def test_names_are_spelled_for_tex():
    assert for_latex("μ₂ \N{MICRO SIGN} Λλ č 50% 矩") == r"$\mu$$_2$ $\mu$ $\Lambda$$\lambda$ {\v{c}} 50\% {[}U+77E9{]}"


def test_a_reports_tables_compile(fill, compiled, tmp_path):
    row = {"newton_steps": 12, "cg_steps": 345, "count.hessian_products": 400}
    solvers = [f"pensdp-cg μ={mu} preconditioner=lbfgs(pairs=16)" for mu in range(9)]
    runs = [("Lovász ϑ", name, i, row | {"seconds": 1 + k + i / 9}) for k, name in enumerate(solvers) for i in (0, 1)]
    folder = write_report(fill(tmp_path / "r", runs)).parent
    files = sorted(file.name for file in folder.glob("*.tex"))
    assert {"summary.tex", "hessian_products.tex", "seconds.tex", "seconds-1.tex", "seconds-2.tex"} <= set(files)
    assert not misfits(compiled("\n\n".join(rf"\input{{r/report/{file}}}" for file in files)))
