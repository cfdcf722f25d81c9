"""Compiled code is kept, whatever the state of its cache."""

import runpy
import subprocess
import sys
import tempfile

import numba
import pytest

TINY = """
from dewitt.transforms.annuity.kernel.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Loads a tiny function afresh, and says whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(name, str(tmp_path / "user"))
    (tmp_path / "tiny.py").write_text(TINY)

    def run():
        double = runpy.run_path(str(tmp_path / "tiny.py"), run_name="runpy_tiny")["double"]
        assert double(21) == 42
        return not double.stats.cache_hits

    return run


def forbid_writing(monkeypatch, folder):
    """Permissions would not stop root, so this fails the file with which Numba tries a folder."""
    allowed = tempfile.TemporaryFile

    def attempt(dir):
        if dir.startswith(str(folder)):
            raise PermissionError
        return allowed(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", attempt)


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_cut_file_is_mended(compiles, tmp_path, ending, kept):
    assert compiles()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert compiles() and not compiles()


def test_a_read_only_cache_is_used(compiles, tmp_path, monkeypatch):
    assert compiles()
    forbid_writing(monkeypatch, tmp_path)
    assert not compiles()


def test_the_users_folder_stands_in_for_a_damaged_read_only_cache(compiles, tmp_path, monkeypatch):
    assert compiles()
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    forbid_writing(monkeypatch, tmp_path / "__pycache__")
    assert compiles() and not compiles()
    assert list((tmp_path / "user").rglob("*.nbc"))


def test_a_chosen_folder_comes_first_and_none_is_needed(compiles, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    with monkeypatch.context() as patch:
        forbid_writing(patch, tmp_path)
        assert compiles()
    assert compiles() and list((tmp_path / "chosen").rglob("*.nbc"))


TWO_LAYOUTS = """
import sys
import numpy as np
from dewitt.transforms.annuity.kernel.compiled import compiled, inner

@inner
def field(row):
    # Too long to be inlined.
    return row.wanted{more}

@compiled
def first(rows):
    return (field(rows[0]) + field(rows[1])) / 2

for length in map(int, sys.argv[1:]):
    rows = np.zeros(99, [("before", float, (length,)), ("wanted", float)])
    rows["wanted"] = length
    print(first(rows))
"""


def test_code_that_two_runs_compiled_is_not_mixed_up(tmp_path):
    """As when one night has only instalments, and a later one continuous payment too."""
    more = "".join(f" + np.sin({n} * row.before[0])" for n in range(60))
    (script := tmp_path / "layouts.py").write_text(TWO_LAYOUTS.format(more=more))
    for lengths in (["1"], ["5"], ["1", "5"]):
        printed = subprocess.check_output([sys.executable, script, *lengths], text=True)
        assert printed.split() == [f"{length}.0" for length in lengths]
