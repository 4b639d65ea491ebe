import csv
from pathlib import Path

import pytest
import yaml

import pensdpy
from pensdpy.experiments import extras, load_results
from pensdpy.experiments.study.source import read_source
from pensdpy.experiments.tuning.scores import Cost, score_of, verdict
from pensdpy.experiments.tuning.space import probes, space_of, suggested
from pensdpy.experiments.tuning.task import Task
from pensdpy.problems.generators import max_cut

optuna = pytest.importorskip("optuna")

# Its count is least at level = the number of variables, so what suits small problems is bad for large ones.
DIAL = """
import dataclasses, pensdpy

@pensdpy.register("stage", "dial")
@dataclasses.dataclass(frozen=True)
class Dial:
    level: int = 20

    def __post_init__(self):
        pensdpy.toolkit.require(self.level != 9, "nine is unlucky")

    def cost(self, run):
        return 0.0

    def advance(self, best, run):
        run.ledger.count("effort", 10 + 10 * abs(self.level - run.model.variables))
        return pensdpy.components("stage")["path_following"]().advance(best, run)
"""


def cuts(nodes, *seeds):
    return {"generator": "max_cut", "set": {"nodes": nodes, "density": 0.9}, "seeds": list(seeds)}


@pytest.fixture
def tuning(tmp_path):
    (tmp_path / "dial.py").write_text(DIAL)

    def write(**keys):
        data = {
            "plugins": "dial.py",
            "problems": cuts(7, 0),
            "unseen": cuts(8, 1, 2),
            "baseline": {"set": {"stages": "dial"}},
            "search": {"stages.level": {"low": 5, "high": 12}},
            "measure": "count.effort",
            "trials": 6,
        }
        path = tmp_path / "tuning.yaml"
        path.write_text(yaml.safe_dump({key: value for key, value in (data | keys).items() if value is not None}))
        return path

    return write


def stored(folder):
    return {file: file.read_bytes() for file in folder.rglob("runs/*.json")}


def test_the_winner_is_tested_on_unseen_problems_written_and_resumed(tuning, cli, tmp_path):
    results = tmp_path / "r"
    code, out, _ = cli("tune", tuning(), "--output", results, "--no-report", "--set", "batch=2", "--jobs", "2")
    assert code == 0
    trials = list(csv.DictReader((results / "trials.csv").read_text().splitlines()))[1:]
    levels = [int(trial["stages.level"]) for trial in trials if not trial["skipped"]]
    best = min(levels, key=lambda level: abs(level - 7))
    method = pensdpy.configure(results / "tuned.yaml")
    assert (len(trials), method.stages[0].level) == (6, best)
    assert all(("unlucky" in trial["skipped"]) == (trial["stages.level"] == "9") for trial in trials)
    assert pensdpy.solve(max_cut(5), method).status == "optimal"
    ratio = (10 + 10 * abs(best - 8)) / 130
    assert f"configuration beat the baseline on the 2 unseen problems: count.effort {ratio:.2f} times" in out
    assert set(load_results(results)["variables"]) == {7}
    assert set(load_results(results / "unseen")["variables"]) == {8}

    before = stored(results)
    assert cli("tune", tuning(), "--output", results, "--no-report", "--set", "batch=2")[1] == out
    assert stored(results) == before
    min(file for file in before if file.parent.parent == results).unlink()  # as if it had been killed
    assert cli("tune", tuning(), "--output", results, "--no-report", "--set", "batch=2")[1] == out
    assert stored(results).keys() == before.keys()
    ran = next(trial["trial"] for trial in trials if not trial["skipped"])
    assert cli("reproduce", results, "--solvers", f"baseline,{ran}")[0] == 0


def test_a_winner_that_is_worse_on_unseen_problems_is_called_so(tuning, cli, tmp_path):
    code, out, _ = cli("tune", tuning(unseen=cuts(20, 1, 2), trials=2), "--output", tmp_path / "r")
    assert code == 0
    for text in (out, (tmp_path / "r/tuned.yaml").read_text()):
        assert "did NOT beat the baseline on the 2 unseen problems: it is worse" in text
    assert Path(out.split("report: ")[1].strip()).is_file()


def test_the_baseline_stays_if_no_trial_is_better(tuning, cli, tmp_path):
    path = tuning(baseline={"set": {"stages": "dial", "stages.level": 7}}, trials=2)
    assert "no trial beat the baseline" in cli("tune", path, "--output", tmp_path / "r", "--no-report")[1]
    assert pensdpy.configure(tmp_path / "r/tuned.yaml").stages[0].level == 7
    code, _, err = cli("tune", path, "--output", tmp_path / "r", "--set", "measure=cg_steps")
    assert (code, "the baseline's cg_steps is 0 on every problem" in err) == (2, True)


def costs(*values):
    """A negative value is that of an unsolved problem."""
    return {f"p{i}": Cost(value > 0, abs(value)) for i, value in enumerate(values)}


@pytest.mark.parametrize(
    ("tuned", "baseline", "text"),
    [
        ((8, 7, 8), (10, 10, 10), "beat the baseline on the 3 unseen problems: seconds 0.77"),
        ((5, 12, 9), (10, 10, 10), "did NOT beat the baseline on the 3 unseen problems: no difference is shown"),
        ((1,), (10,), "did NOT beat the baseline on the 1 unseen problem: no difference is shown"),
        ((1, 1, -1), (10, -10, 10), "did NOT beat the baseline on the 3 unseen problems: it fails on p2"),
        ((10, 10), (10, -10), "beat the baseline on the 2 unseen problems: it solves 1 more"),
        ((-1,), (-10,), "did NOT beat the baseline on the 1 unseen problem: no difference is shown; no problem is"),
    ],
)
def test_the_verdict(tuned, baseline, text):
    assert verdict(costs(*tuned), costs(*baseline), "seconds").startswith(text)


def test_failing_quickly_does_not_win():
    assert score_of(costs(900, 900), costs(9, 9), "seconds") < score_of(costs(1, -1), costs(9, 9), "seconds")


def test_points_stay_in_the_space_and_a_range_inside_a_choice_is_searched():
    inner = {"type": "b", "n": {"low": 2, "high": 4}, "fixed": [1, 2]}
    space = space_of({"x": {"low": 0.012345, "high": 0.0125, "log": True}, "part": ["a", inner]})
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    points = [suggested(study.ask(), space) for _ in range(60)]
    assert {point["x"] for point in points} <= {0.012345, 0.0124, 0.0125}
    parts = ["a", *(inner | {"n": n} for n in (2, 3, 4))]
    assert {parts.index(point["part"]) for point in points} == {0, 1, 2, 3}
    assert [(p["x"], parts.index(p["part"])) for p in probes(space)] == [(0.012345, 0), (0.0125, 1), (0.012345, 3)]


def test_a_share_of_the_problems_is_held_back(tuning):
    task = Task(read_source(tuning(problems=cuts(12, *range(10)), unseen=None, unseen_share=0.3)), None)
    assert (len(task.training), len(task.unseen), len(task.training | task.unseen)) == (7, 3, 10)


def test_a_key_may_exist_for_some_choices_only(tuning):
    search = {"newton_solver": ["cholesky", "pcg"], "newton_solver.max_steps": {"low": 5, "high": 9}}
    assert Task(read_source(tuning(search=search)), None).space.keys() == search.keys()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"search": {"stages.levle": [1]}}, "search.stages.levle: stages[0]: unknown key 'levle'. Did you mean"),
        ({"search": {"line_search": ["armijo", "exakt"]}}, "Did you mean 'exact'?"),
        ({"search": {"matrix_restriction.mu": {"low": 0.5, "high": 7.0}}}, "search.matrix_restriction.mu: "),
        ({"search": {"stages.level": {"low": 5, "high": 5}}}, "low must be less than high"),
        ({"search": {"stages.level": {"low": 0, "high": 5, "log": True}}}, "low must be positive"),
        ({"search": {"stages.level": {"low": 0, "hihg": 5}}}, "Did you mean 'high'?"),
        ({"search": {"stages.level": 4}}, "give a list of choices, or a range"),
        ({"search": {"stages.level": []}}, "give a list of choices, or a range"),
        ({"search": {"tolerance": [0.1]}}, "tolerance cannot be searched"),
        ({"search": None}, "search must be given"),
        ({"measure": "newton_step"}, "Did you mean 'newton_steps'?"),
        ({"baseline": "csdp"}, "baseline: unknown preset"),
        ({"unseen": None}, "exactly one of unseen and unseen_share"),
        ({"unseen": None, "unseen_share": 0.5}, "at least two problems"),
        ({"unseen": cuts(7, 0, 1)}, "the unseen problem 'max_cut seed=0' is the same as 'max_cut'"),
        ({"trials": 10**9}, "the limit is 1000000"),
    ],
)
def test_a_fault_is_named_before_anything_runs(tuning, cli, tmp_path, change, message):
    code, _, err = cli("tune", tuning(**change), "--output", tmp_path / "r")
    assert (code, "tuning.yaml" in err, message in err) == (2, True, True), err
    assert not (tmp_path / "r").exists()


def test_without_optuna_the_extra_is_named(tuning, cli, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None if name == "optuna" else name)
    assert "optuna, from the extra 'tune'" in cli("tune", tuning())[2]
