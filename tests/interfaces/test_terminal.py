import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pensdpy
from pensdpy.interfaces import cli
from pensdpy.interfaces.pensdp import program
from pensdpy.problems.generators import planted_optimum
from pensdpy.testing import assert_kkt

PROBLEM, OPTIMUM = planted_optimum(6, (4,))
MODULES = {"pensdpy": cli, "pensdp": program}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pensdpy.write(PROBLEM, "p.dat-s")
    pensdpy.solve(PROBLEM)  # leaves the compiled kernels in their cache


@pytest.fixture(params=["", "1"], ids=["buffered", "unbuffered"])
def unread(request):
    """Runs a command line into a pipe whose reader has left, and returns the exit code and the errors."""

    def run(line):
        name, *arguments = line.split()
        command = [sys.executable, "-c", f"from {MODULES[name].__name__} import main; main()", *arguments]
        reader, writer = os.pipe()
        os.close(reader)
        with open(writer) as pipe:
            variables = os.environ | {"PYTHONUNBUFFERED": request.param}
            done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True, env=variables, timeout=300)
        return done.returncode, done.stderr

    return run


@pytest.mark.parametrize("line", ["pensdpy solve p.dat-s", "pensdpy info p.dat-s", "pensdp p.dat-s"])
def test_a_closed_pipe_ends_a_command_quietly(unread, line):
    assert unread(line) == (1, "")


@pytest.mark.parametrize("flags", ["", "--json"])
def test_a_closed_pipe_does_not_lose_the_solution(unread, flags):
    assert unread(f"pensdpy solve p.dat-s --solution s.npz {flags}") == (0, "")
    assert_kkt(PROBLEM, pensdpy.read_solution("s.npz", PROBLEM))


def test_a_closed_pipe_does_not_lose_x_dat(unread):
    shutil.copy(Path(__file__).parents[2] / "examples" / "pensdp" / "in.txt", ".")
    assert unread("pensdp p.dat-s") == (0, "")
    assert np.loadtxt("x.dat")[:, 1] @ PROBLEM.objective == pytest.approx(OPTIMUM.x @ PROBLEM.objective, abs=1e-5)


@pytest.mark.parametrize("line", ["pensdpy solve p.dat-s", "pensdp p.dat-s"])
def test_ctrl_c_before_the_solve_ends_a_command_quietly(monkeypatch, capsys, line):
    def read(file):
        raise KeyboardInterrupt

    monkeypatch.setattr(pensdpy, "read", read)
    monkeypatch.setattr(program, "read_as_pensdp", read)
    name, *arguments = line.split()
    with pytest.raises(SystemExit) as stop:
        MODULES[name].main(arguments)
    assert (stop.value.code, *capsys.readouterr()) == (130, "", "")
