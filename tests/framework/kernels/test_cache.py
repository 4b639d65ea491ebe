"""Compiling takes seconds, so the compiler runs once and the tests replay its output."""

import numpy as np
import pytest

from pensdpy.kernels import compiler, native


@pytest.fixture(scope="module")
def compiled():
    """What the compiler returns, from a real run of it."""
    results, real = [], compiler.compile_loops
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PENSDPY_CACHE", __file__)  # a file, so nothing is found or kept
        patch.setattr(compiler, "compile_loops", lambda machine: results.append(real(machine)) or results[0])
        native.Loops()
    return results[0]


@pytest.fixture
def compilations(compiled, monkeypatch, tmp_path):
    calls = []
    monkeypatch.setenv("PENSDPY_CACHE", str(tmp_path / "new" / "cache"))
    monkeypatch.setattr(compiler, "compile_loops", lambda machine: calls.append(machine) or compiled)
    return calls


def load_and_use():
    matrix = np.array([[1.0, 2.0], [4.0, 5.0]])
    loops = native.Loops()
    loops.stack_symmetrise(1, 2, matrix, True)
    assert matrix.tolist() == [[1, 3], [3, 5]]


def test_the_kernels_compile_once_and_say_so_on_stderr(compilations, capsys):
    load_and_use()
    first = capsys.readouterr()
    load_and_use()
    assert len(compilations) == 1
    assert "compiling" in first.err
    assert not first.out
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-99] + bytes([b[-99] ^ 1]) + b[-98:], lambda b: b"junk"],
    ids=["empty", "cut", "one_bit", "junk"],
)
def test_a_damaged_cache_is_replaced(compilations, damage):
    load_and_use()
    (file,) = native.cache_folder().iterdir()
    sound = file.read_bytes()
    file.write_bytes(damage(sound))
    load_and_use()
    assert len(compilations) == 2
    assert [path.read_bytes() for path in native.cache_folder().iterdir()] == [sound]


def test_a_folder_that_cannot_be_written_costs_only_a_warning(compilations, tmp_path, capsys):
    (tmp_path / "new").write_text("a file where a folder should be")
    load_and_use()
    assert "set PENSDPY_CACHE" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["new"]


def test_the_default_folder_is_in_the_users_cache(monkeypatch, tmp_path):
    monkeypatch.delenv("PENSDPY_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert native.cache_folder() == tmp_path / "pensdpy"
