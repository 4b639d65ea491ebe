"""The package works away from its checkout, installed from a wheel or from a git URL."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ["problems", "framework", "strategies", "experiments", "interfaces"]

PROGRAM = """
import json, sys
import pensdpy
from pensdpy.problems.generators import lovasz_theta
import problems
cycle = [[(i - j) % 5 in (1, 4) for j in range(5)] for i in range(5)]
result = pensdpy.solve(lovasz_theta(adjacency=cycle))
print(json.dumps([pensdpy.__file__, pensdpy.problems.__file__, problems.OWNER, result.status, result.objective]))
"""


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "checkout"
    for folder in SOURCES:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, copy)
    return copy


def wheel(checkout):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", checkout.parent, checkout)
    return next(checkout.parent.glob("*.whl"))


def git_url(checkout):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = ["git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "copy"]):
        run(*git, *arguments)
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_is_complete_and_solves(source, checkout, tmp_path):
    shipped = {path.name for folder in SOURCES for path in (checkout / folder).rglob("*") if path.is_file()}
    target, work = tmp_path / "site", tmp_path / "work"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "-t", target, source(checkout))
    assert shipped <= {path.name for path in (target / "pensdpy").rglob("*")}
    assert not set(SOURCES) & {path.name for path in target.iterdir()}

    work.mkdir()
    (work / "problems.py").write_text("OWNER = 'the researcher'")
    output = run(sys.executable, "-c", PROGRAM, cwd=work, env=os.environ | {"PYTHONPATH": str(target)})
    package, subpackage, owner, status, objective = json.loads(output)
    assert Path(package).is_relative_to(target) and Path(subpackage).is_relative_to(target)
    assert (owner, status) == ("the researcher", "optimal")
    assert objective == pytest.approx(5**0.5, abs=1e-6)


def test_bootstrap_refuses_an_old_python_before_it_makes_an_environment(tmp_path, monkeypatch):
    main = runpy.run_path(shutil.copy(ROOT / "bootstrap.py", tmp_path))["main"]
    monkeypatch.setattr(sys, "version_info", (3, 10, 4))
    assert main(["example"]) == "pensdpy needs Python 3.11 or later, and this is 3.10"
    assert not (tmp_path / ".venv").exists()
