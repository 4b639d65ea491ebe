import base64
import csv
import math
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import pensdpy
from pensdpy.experiments import extras, write_report
from pensdpy.experiments.drawing import house_style
from pensdpy.experiments.report.comparison import compare
from pensdpy.experiments.report.figures import figures
from pensdpy.experiments.report.statistics import shifted_geometric_mean
from pensdpy.experiments.report.tables import summary_table
from pensdpy.experiments.run_plot import plot_run
from pensdpy.experiments.store import Store
from pensdpy.problems.generators import max_cut

AWKWARD = r"=<script>$\nosuch{$_&%#~^"
CRASH = {"status": "crash", "seconds": 0.01, "error": None, "log": "<img src=x>"}


def fill(folder, runs, title="study"):
    """A store from (problem, solver, repeat, row) tuples; the row None stands for a run that is still to do."""
    labels = [{"problem": problem, "solver": solver, "repeat": repeat} for problem, solver, repeat, _ in runs]
    index = {"title": title, "description": title, "report": {}, "skipped": {title: title}}
    with (store := Store(folder)).writing(
        index | {"runs": [{"key": str(k), "labels": v} for k, v in enumerate(labels)]}
    ):
        for key, (*_, given) in enumerate(runs):
            if given is not None:
                row = {"status": "optimal", "error": 1e-8, "message": title, "configuration": {title: title}} | given
                row |= {"solved": (row["error"] or 1) <= 1e-7, "process_seconds": row["seconds"] + 1}
                store.add(str(key), labels[key], row | {"tolerance": 1e-7, "time_limit": 90.0})
    return folder


@pytest.fixture
def results(tmp_path):
    seconds = {("p", "a"): [1, 2, 50], ("p", "b"): [6, 6, 6], ("q", "a"): [8] * 3, ("q", "b"): [2] * 3}
    runs = [(*cell, i, {"seconds": s}) for cell, values in seconds.items() for i, s in enumerate(values)]
    runs += [("r", "a", 0, CRASH), ("r", "b", 0, {"seconds": 5, "error": 1e-6})]
    return fill(tmp_path / "r", [*runs, ("s", "a", 0, {"seconds": 1}), ("s", "b", 0, None)])


def summary(folder, **options):
    table = summary_table(compare(folder, **options))
    return {name: [row[i].value for row in table.rows] for i, name in enumerate(table.header)}


def test_shifted_geometric_mean():
    assert shifted_geometric_mean([0, 30], 10) == pytest.approx(10)
    assert shifted_geometric_mean([2, 8], 0) == pytest.approx(4)


def test_the_summary_charges_failures_and_takes_medians(results):
    table = summary(results)
    assert (table["solved"], table["within 100x"]) == ([2, 2], [2, 3])
    assert table["charged seconds"] == pytest.approx([math.cbrt(12 * 18 * 100) - 10, math.cbrt(16 * 12 * 100) - 10])
    assert table["spent seconds"] == pytest.approx([math.cbrt(12 * 18 * 100) - 10, math.cbrt(16 * 12 * 15) - 10])
    table = summary(results, accept=1e-5, clock="process", shift=0.0)
    assert table["solved"] == [2, 3]
    assert table["charged seconds"] == pytest.approx([math.cbrt(3 * 9 * 90), math.cbrt(7 * 3 * 6)])


def test_one_failed_repeat_fails_the_problem(tmp_path):
    runs = [("p", "a", 0, {"seconds": 1}), ("p", "a", 1, CRASH), ("p", "a", 2, {"seconds": 1})]
    table = summary(fill(tmp_path, runs))
    assert (table["solved"], table["charged seconds"]) == ([0], [pytest.approx(90)])


def test_the_profile_is_dolan_and_mores(results):
    with house_style():
        first, second = next(figures(compare(results))).figure.axes[0].lines
    assert first.get_xydata()[:2] == pytest.approx(np.array([[1, 1 / 3], [4, 2 / 3]]))
    assert second.get_xydata()[:2] == pytest.approx(np.array([[1, 1 / 3], [3, 2 / 3]]))
    assert first.get_ydata()[-1] == pytest.approx(2 / 3)


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(file.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_in_every_file(tmp_path):
    history = [{"error": 10.0**-k, "seconds": k, "newton_steps": k, "objective": 0, "penalty": 1} for k in range(1, 9)]
    good = {"seconds": 8, "newton_steps": 8, "history": history, f"phase.{AWKWARD}": 7}
    runs = [(AWKWARD, AWKWARD, 0, good), (AWKWARD, "_b", 0, CRASH), ("[2]", AWKWARD, 0, good), ("[2]", "_b", 0, good)]
    with matplotlib.rc_context({"text.usetex": True}):
        file = write_report(fill(tmp_path, runs, AWKWARD))
    page, folder = Page(file), file.parent
    assert "script" not in page.tags
    assert page.texts.count(AWKWARD) > 8
    assert "<img src=x>" in page.texts
    pictures = [address.removeprefix("data:image/svg+xml;base64,") for address in page.addresses if address[0] != "#"]
    assert len(pictures) == len(list(folder.glob("*.png"))) == len(list(folder.glob("*.pdf"))) == 5
    for picture in pictures:
        elements = ElementTree.fromstring(base64.b64decode(picture, validate=True)).iter()
        assert not any("script" in element.tag for element in elements)
    for name in ("runs.csv", "seconds.csv", "summary.csv"):
        assert list(csv.reader((folder / name).read_text().splitlines()))[1][0] == f"'{AWKWARD}"
    escaped = r"=\textless{}script\textgreater{}\$\textbackslash{}nosuch\{\$\_\&\%\#\textasciitilde{}\textasciicircum{}"
    lines = (folder / "seconds.tex").read_text().splitlines()
    assert lines[4:6] == [
        rf"{escaped} & \textbf{{8.00}} & \textit{{crash}} \\",
        r"{[}2{]} & \textbf{8.00} & \textbf{8.00} \\",
    ]


def test_a_new_report_replaces_its_own_files_only(results, cli, tmp_path):
    (folder := tmp_path / "paper").mkdir()
    for name in ("mine.png", "profile-cg_steps.png"):
        (folder / name).touch()
    (folder / ".written").write_text("profile-cg_steps.png\n../r/store.json")
    code, out, _ = cli("report", results, "--output", folder, "--accept", "1e-5")
    assert code == 0
    assert "3/3" in out
    assert "1 of its runs are missing" in (folder / "index.html").read_text()
    assert sorted(file.name for file in folder.glob("*.png")) == ["mine.png", "profile-seconds.png"]
    assert (results / "store.json").exists()


def test_a_study_in_which_everything_crashed_still_has_a_report(tmp_path):
    page = Page(write_report(fill(tmp_path, [("p", "a", 0, CRASH)])))
    assert "0/1" in page.texts


def test_a_report_with_nothing_to_compare_or_a_bad_option_is_refused(results, cli, tmp_path):
    empty = fill(tmp_path / "empty", [("p", "a", 0, None)])
    for arguments, message in [([empty], "no problem has been run"), ([results, "--clock", "cpu"], "clock: Input")]:
        code, _, err = cli("report", *arguments)
        assert code == 2
        assert message in err


@pytest.mark.parametrize(("name", "magic"), [("run.PNG", b"\x89PNG"), ("run.pdf", b"%PDF"), ("run.svg", b"<?xml")])
def test_solve_draws_its_run(cli, tmp_path, name, magic):
    pensdpy.write(max_cut(8), file := tmp_path / "$\\nosuch{$.dat-s")
    assert cli("solve", file, "--plot", tmp_path / name)[0] == 0
    assert (tmp_path / name).read_bytes().startswith(magic)


def test_a_run_without_iterations_can_be_drawn(tmp_path):
    result = pensdpy.solve(pensdpy.Problem([0.0], [[np.eye(2), None]]))
    assert not result.history
    plot_run(result, tmp_path / "run.png", "")
    assert (tmp_path / "run.png").stat().st_size > 0


def test_a_figure_that_cannot_be_drawn_is_refused_before_the_solve(cli, tmp_path, monkeypatch):
    assert "must end in .png, .pdf or .svg" in cli("solve", "absent.dat-s", "--plot", tmp_path / "run.jpg")[2]
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert "matplotlib, from the extra 'sweeps'" in cli("solve", "absent.dat-s", "--plot", tmp_path / "run.png")[2]


def test_many_problems_spread_over_several_figures(tmp_path):
    row = {"seconds": 1, "history": [{"error": 1, "seconds": 0.5}]}
    with house_style():
        drawn = list(figures(compare(fill(tmp_path, [(f"p{i}", "a", 0, row) for i in range(14)]))))
    panels = {d.name: [axes.get_title() for axes in d.figure.axes] for d in drawn if d.section == "convergence"}
    assert panels == {"convergence-seconds-1": [f"p{i}" for i in range(12)], "convergence-seconds-2": ["p12", "p13"]}


def test_a_result_draws_itself_for_a_notebook_with_a_legend_of_its_lines(tmp_path):
    stages = [{"type": "alternating", "max_steps": 20}, "augmented_lagrangian"]
    result = pensdpy.solve(max_cut(12), stages=stages)
    with matplotlib.rc_context({"text.usetex": True}):
        figure = result.plot(tmp_path / "run.pdf", title=AWKWARD)
        assert figure._repr_png_().startswith(b"\x89PNG")
    assert (tmp_path / "run.pdf").read_bytes().startswith(b"%PDF")

    def look(line):
        return line.get_color(), line.get_linestyle(), line.get_marker()

    [legend] = figure.legends
    listed = {(text.get_text(), look(line)) for text, line in zip(legend.texts, legend.legend_handles, strict=True)}
    assert listed == {(line.get_label(), look(line)) for axes in figure.axes for line in axes.lines}
    phases = {row.phase.replace("_", " ") for row in result.history}
    assert len(phases) > 1
    assert {label for label, _ in listed} == {*phases, "tolerance"}
