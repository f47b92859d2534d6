"""A worker that is killed costs one fit or one figure, and the same command then finishes the run."""

import shutil
from contextlib import ExitStack

import pandas as pd
import pytest

import censar
from censar.report import page as drawing
from censar.report.sections import estimates
from censar.runs import fitting
from tests.support.deaths import loopback_cluster, make_deadly
from tests.support.runs import command, stamps, tables

DOOMED = (2023, "mcem")


def failed(folder):
    status = pd.read_csv(folder / "status.csv")
    return list(status.loc[status["failed"], ["year", "method"]].itertuples(index=False, name=None))


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["processes", "dask"])
def test_while_fitting(serial, fit_arguments, tmp_path, monkeypatch, capsys, pool):
    out = tmp_path / "out"
    arguments = [*fit_arguments, "--method", "mcem,gibbs", "--seed", "1", "--no-report", "--jobs", "2"]
    with ExitStack() as stack:
        if pool == "dask":
            arguments += ["--scheduler", stack.enter_context(loopback_cluster(workers=2)).scheduler_address]
        make_deadly(monkeypatch, fitting, "_fit_and_tabulate", lambda key, *_: key == DOOMED)
        assert command(*arguments) == 3
        assert "Problem: mcem in 2023 failed: its worker process died" in capsys.readouterr().err
        saved = stamps(out)
        assert failed(out) == [DOOMED] and len(saved) == 5
        assert pd.read_csv(out / "flags.csv").groupby(["year", "method"]).ngroups == 5
        monkeypatch.undo()
        assert command(*arguments) == 0
    assert tables(out) == tables(serial[0])
    assert saved.items() < stamps(out).items()


@pytest.mark.slow
def test_while_collecting(serial, tmp_path, monkeypatch):
    out = shutil.copytree(serial[0], tmp_path / "out")
    make_deadly(monkeypatch, fitting, "_fit_and_tabulate", lambda key, *_: key == DOOMED)
    assert command("report", out, "--jobs", "2") == 3
    assert failed(out) == [DOOMED] and (out / "report.html").exists()
    monkeypatch.undo()
    assert command("report", out, "--jobs", "2") == 0
    assert tables(out) == tables(serial[0])


@pytest.mark.slow
def test_while_drawing(fit_arguments, tmp_path, monkeypatch, capsys):
    out = tmp_path / "out"
    arguments = [*fit_arguments, "--method", "ep", "--years", "2024", "--jobs", "2"]
    make_deadly(monkeypatch, drawing, "picture_of", lambda plot, _: plot.name == "roc")
    assert command(*arguments) == 3
    assert "The figure roc was not drawn: its worker process died" in capsys.readouterr().err
    drawn = {path.name for path in out.glob("figures/*")}
    monkeypatch.undo()
    assert command(*arguments) == 0
    assert {path.name for path in out.glob("figures/*")} - drawn == {"roc.png", "roc.pdf"}


def test_a_fit_whose_tables_fail_is_saved_all_the_same(fit_arguments, tmp_path, monkeypatch):
    out = tmp_path / "out"
    monkeypatch.setattr(estimates, "impacts", lambda *_: 1 / 0)
    assert command(*fit_arguments, "--method", "ep", "--years", "2024", "--no-report") == 3
    assert failed(out) == [(2024, "ep")]
    monkeypatch.undo()
    assert censar.collect(out).converged


def test_a_panic_in_compiled_code_loses_only_its_fit(fit_arguments, tmp_path, monkeypatch):
    class PanicException(BaseException):
        pass

    def fit(model, *arguments, **options):
        if model.year == 2023:
            raise PanicException("poisoned")
        return usual(model, *arguments, **options)

    usual = censar.Model.fit
    monkeypatch.setattr(censar.Model, "fit", fit)
    assert command(*fit_arguments, "--method", "ep", "--years", "2023-2024", "--no-report", "--jobs", 1) == 3
    assert failed(tmp_path / "out") == [(2023, "ep")] and list(stamps(tmp_path / "out")) == ["2024-ep.nc"]
