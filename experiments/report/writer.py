"""Writes a report's files."""

import os
from pathlib import Path

from pensdpy.experiments.report.comparison import Comparison, compare
from pensdpy.experiments.report.figures import figures
from pensdpy.experiments.report.latex import joined, tabulars
from pensdpy.experiments.report.page import Picture, page
from pensdpy.experiments.report.rendering import rendered
from pensdpy.experiments.report.tables import problem_table, runs_csv, summary_table
from pensdpy.experiments.store import save
from pensdpy.problems.formats.files import blame

PAGE, MANIFEST = "index.html", ".written"


def write_report(
    results: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    clock: str | None = None,
    accept: float | None = None,
    shift: float | None = None,
) -> Path:
    """Write the page, tables and figures, by default to `results`/report. Returns the page's path.

    The arguments are the options of `pensdpy report`.
    """
    return write_comparison(compare(results, clock, accept, shift), output)


def write_comparison(comparison: Comparison, output: str | os.PathLike[str] | None) -> Path:
    folder = comparison.folder / "report" if output is None else Path(output)
    with blame(folder):
        folder.mkdir(parents=True, exist_ok=True)
    files = _files(comparison)
    for name, content in files.items():
        save(folder / name, content)
    _remove_outdated(folder, set(files))
    return folder / PAGE


def _files(comparison: Comparison) -> dict[str, bytes]:
    tables = {"summary": summary_table(comparison), "seconds": problem_table(comparison, "spent")}
    tables |= {column: problem_table(comparison, column) for column in comparison.steps_taken()}
    texts = {"runs.csv": runs_csv(comparison.rows.drop(columns=["nearly", "spent", "charged"]))}
    for name, table in tables.items():
        parts = tabulars(table)
        texts |= {f"{name}.csv": table.as_csv(), f"{name}.tex": joined(parts)}
        texts |= {f"{name}-{number}.tex": part for number, part in enumerate(parts, 1) if len(parts) > 1}
    files: dict[str, bytes] = {}
    pictures = []
    drawings = list(figures(comparison))
    for drawn, images in zip(drawings, rendered([drawn.draw for drawn in drawings]), strict=True):
        files |= {f"{drawn.name}.{kind}": images[kind] for kind in ("png", "pdf")}
        pictures.append(Picture(drawn.section, drawn.description, images["svg"]))
    texts[PAGE] = page(comparison, tables, pictures)
    return files | {name: text.encode(errors="backslashreplace") for name, text in texts.items()}


def _remove_outdated(folder: Path, names: set[str]) -> None:
    """A figure that an earlier report wrote, and this one does not, would pass for a current one."""
    manifest = folder / MANIFEST
    with blame(folder):
        earlier = set(manifest.read_text(errors="replace").split()) if manifest.exists() else set()
        for file in folder.iterdir():
            if file.name in earlier - names:
                file.unlink()
    save(manifest, "\n".join(sorted(names)).encode())
