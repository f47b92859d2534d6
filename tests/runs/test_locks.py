"""One run at a time writes to a folder, and any number may read it."""

import errno
import fcntl
import shutil
import subprocess
import sys

import pytest

import censar
from censar.runs.folder import Folder
from tests.support.runs import command, run, tables

QUICK = {"methods": "ep", "years": [2024], "progress": False}
BUSY = "Another censar run is writing to"


def meanwhile(monkeypatch, method, action):
    """Do ``action`` once, in the middle of a run: just after this method of its folder."""
    original = getattr(Folder, method)

    def interrupted(*arguments):
        monkeypatch.setattr(Folder, method, original)
        original(*arguments)
        action()

    monkeypatch.setattr(Folder, method, interrupted)


@pytest.mark.parametrize("first", ["fit_panel", "report"])
def test_every_other_writer_is_refused_and_changes_nothing(tmp_path, fit_arguments, monkeypatch, capsys, first):
    out = tmp_path / "out"
    run(out, **QUICK)
    alone = tables(out)
    others = [
        [*fit_arguments, "--method", "ep", "--seed", "2"],
        ["demo", "--method", "ep", "--out", out],
        ["report", out, "--fdr", "0.3"],
        ["power", *fit_arguments[1:], "--years", "2024", "--runs", "1"],
        ["simulate", "--overwrite", "--out", out],
    ]
    statuses = []

    def try_all():
        with pytest.raises(censar.InputError, match=BUSY):
            run(out, **QUICK, seed=2)
        statuses.extend(command(*each) for each in others)

    meanwhile(monkeypatch, "write_tables", try_all)
    monkeypatch.setattr(Folder, "write_report", lambda *_: None)
    monkeypatch.setattr("censar.report.page.plan", lambda _: [])
    if first == "report":
        assert command("report", out, "--jobs", "1") == 0
    else:
        run(out, **QUICK)
    assert statuses == [2] * len(others)
    assert capsys.readouterr().err.count(f"{BUSY} {out}") == len(others)
    assert tables(out) == alone


def test_a_folder_is_read_while_it_is_written(tmp_path, monkeypatch):
    read = []
    meanwhile(monkeypatch, "save", lambda: read.append(censar.collect(tmp_path)))
    results = run(tmp_path, **QUICK)
    assert read[0].coefficients.equals(results.coefficients)


def test_reading_writes_nothing(serial, tmp_path):
    """Permissions do not stop root, so the folder's time of change shows that no file came and went."""
    out = shutil.copytree(serial[0], tmp_path / "out")
    before = out.stat().st_mtime_ns
    assert censar.collect(out).converged
    assert out.stat().st_mtime_ns == before


HOLD = """
import sys, censar
from censar.runs.folder import Folder
Folder.begin = lambda *_: input("holding\\n")
demo = censar.data.demo_panel(countries=20, years=1)
censar.fit_panel(demo.formula, demo.panel, methods="ep", out=sys.argv[1])
"""


def test_the_lock_of_a_killed_run_is_gone(tmp_path):
    arguments = [sys.executable, "-c", HOLD, tmp_path]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        with pytest.raises(censar.InputError, match=BUSY):
            run(tmp_path, **QUICK)
        process.kill()
    assert run(tmp_path, **QUICK).converged
    assert not list(tmp_path.glob(".*"))


def test_a_run_that_raises_lets_go(tmp_path, monkeypatch):
    meanwhile(monkeypatch, "save", lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, **QUICK)
    assert run(tmp_path, **QUICK).converged


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(RuntimeWarning, match="has no locks"):
        assert run(tmp_path, **QUICK).converged
    assert not list(tmp_path.glob(".*"))


def test_a_report_on_a_missing_folder_does_not_make_it(tmp_path):
    assert command("report", tmp_path / "missing") == 2
    assert not (tmp_path / "missing").exists()
