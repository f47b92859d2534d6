"""The panel run and its folder: parallel, resumable, and careful with other people's files."""

import errno
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import censar
from censar.common.display import CAUTION
from censar.common.errors import FitWarning
from tests.support.deaths import loopback_cluster
from tests.support.runs import DATA, SECOND_SOURCE, TABLE, command, run, stamps, tables


def test_the_folder_holds_what_single_fits_give(serial):
    folder, results = serial
    fit = censar.Model(DATA.formula, TABLE, year=2023).fit("gibbs", seed=1)
    coefficients = pd.read_csv(folder / "coefficients.csv").query("year == 2023 and method == 'gibbs'")
    np.testing.assert_allclose(coefficients[["estimate", "lower", "ess"]], fit.summary()[["estimate", "lower", "ess"]])
    flags = pd.read_csv(folder / "flags.csv").query("year == 2023 and method == 'gibbs' and definition == 'paper'")
    np.testing.assert_allclose(flags["pi"], fit.forensic("paper")["pi"])
    assert set(flags.query("flag != 'none'")["note"]) == {CAUTION}
    assert results.converged and results.fits[2023, "gibbs"].summary().equals(fit.summary())
    assert len(pd.read_csv(folder / "crosscheck.csv")) == 3 * len(fit.model.terms)
    record = json.loads((folder / "run.json").read_text())
    assert (record["format_version"], record["about"]["seed"], record["finished"]) == (2, 1, True)


def test_every_fit_has_flags_at_the_false_discovery_rate_and_a_hidden_rate(serial):
    _, results = serial
    fits = {method: results.fits[2023, method] for method in ("mcem", "gibbs")}
    for fdr, tabulated in {0.1: results, 0.4: censar.collect(fits.values(), fdr=0.4)}.items():
        for method, fit in fits.items():
            flags = tabulated.flags.query(f"year == 2023 and method == '{method}' and definition == 'fdr'")
            assert flags["flag"].tolist() == fit.forensic(fdr=fdr)["flag"].tolist()
            hidden = tabulated.hidden.query(f"year == 2023 and method == '{method}'")
            assert hidden["hidden"].tolist() == fit.hidden_flows()["hidden"].tolist()


def test_every_pair_of_methods_is_cross_checked():
    with pytest.warns(FitWarning, match="gibbs fit of 2024 did not converge"):
        results = run(None, methods=["ep", "mcem", "gibbs"], years=[2024], options={"draws": 20})
    verdicts = results.crosscheck.groupby(["method_1", "method_2"], sort=False)["verdict"].agg(set)
    assert verdicts.to_dict() == {("ep", "mcem"): {"pass"}, ("ep", "gibbs"): {"fail"}, ("mcem", "gibbs"): {"fail"}}


def test_a_log_gets_a_line_for_each_finished_fit(tmp_path, capsys):
    def lines(**settings):
        run(tmp_path, methods="ep", **settings)
        return [re.sub(r", \d:\d\d:\d\d", "", line) for line in capsys.readouterr().err.splitlines()]

    assert lines(years=[2022]) == ["[1/1] ep in 2022 converged"]
    assert lines(years=[2022, 2023]) == ["[1/2] ep in 2022 converged (saved earlier)", "[2/2] ep in 2023 converged"]
    assert lines(years=[2022], progress=False) == []


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_arviz_does_not_announce_its_next_version(fit_arguments, tmp_path, jobs):
    arguments = [*map(str, fit_arguments), "--method", "nuts", "--years", "2023-2024", "--no-report", "--jobs", jobs]
    first_import_today = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    command_line = [sys.executable, "-m", "censar", *arguments, "--draws", "20"]
    errors = subprocess.run(command_line, env=first_import_today, capture_output=True, text=True).stderr
    assert "[2/2" in errors and "ArviZ" not in errors


@pytest.mark.slow
def test_workers_do_not_change_the_results(serial, tmp_path):
    run(tmp_path, jobs=2)
    assert tables(tmp_path) == tables(serial[0])


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(serial, tmp_path):
    pytest.importorskip("distributed")
    with loopback_cluster(workers=1, threads=2) as cluster:
        run(tmp_path, scheduler=cluster.scheduler_address)
    assert tables(tmp_path) == tables(serial[0])


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes_to_identical_files(serial, tmp_path, fit_arguments, stop):
    arguments = [*map(str, fit_arguments), "--method", "mcem,gibbs", "--seed", "1", "--no-report"]
    out = tmp_path / "out"
    restore = "import signal, censar.cli; signal.signal(signal.SIGINT, signal.default_int_handler); censar.cli.main()"
    with subprocess.Popen([sys.executable, "-c", restore, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while len(stamps(out)) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
        errors = process.stderr.read()
    early = stamps(out)
    assert 2 <= len(early) < 6 and not tables(out)
    assert stop == signal.SIGKILL or ("Interrupted" in errors and "Traceback" not in errors)
    assert censar.collect(out).status["failed"].sum() == 6 - len(early)
    assert command(*arguments) == 0
    assert tables(out) == tables(serial[0])
    assert early.items() <= stamps(out).items()


@pytest.mark.slow
def test_only_fits_of_the_same_data_and_settings_are_reused(tmp_path):
    def refitted(table=TABLE, **settings):
        before = stamps(tmp_path)
        run(tmp_path, table, **{"methods": ["mcem"]} | settings)
        return {name[:4] for name, stamp in stamps(tmp_path).items() if before.get(name) != stamp}

    everything = {"2022", "2023", "2024"}
    assert refitted() == everything
    assert refitted(level=0.9) == set()
    changed = TABLE.assign(distance=TABLE["distance"] + (TABLE.index == len(TABLE) - 1))
    assert refitted(changed) == {"2024"}
    (tmp_path / "fits" / "2022-mcem.nc").write_bytes(b"\x89HDF cut")
    assert refitted(changed) == {"2022"}
    for settings in (
        {"seed": 2},
        {"options": {"tolerance": 0.05}},
        {"effects": ["exporter"]},
        {"threshold": 900},
    ):
        assert refitted(years=[2023], **settings) == {"2023"}
        refitted(years=[2023])


def test_one_failing_year_does_not_lose_the_others(tmp_path):
    table = TABLE.assign(alliance=TABLE["alliance"].where(TABLE["year"] != 2023, 0))
    with pytest.warns(FitWarning, match="2023 failed: 'alliance' is constant"):
        results = run(tmp_path, table, methods=["ep"])
    assert results.status["failed"].tolist() == [False, True, False] and not results.converged
    assert set(results.coefficients["year"]) == {2022, 2024} and not results.persistence["converged"].any()
    pd.testing.assert_frame_equal(censar.collect(tmp_path).status, results.status)


def test_other_peoples_files_are_never_removed_or_overwritten(tmp_path):
    theirs = ["notes.txt", "fits/mine.nc", "figures/mine.png", "mine.csv"]
    for name in theirs:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("mine")
    (tmp_path / "flags.csv").write_text("mine")
    with pytest.raises(censar.InputError, match=r"already holds flags\.csv"):
        run(tmp_path, methods=["ep"])
    assert (tmp_path / "flags.csv").read_text() == "mine"
    (tmp_path / "flags.csv").unlink()
    run(tmp_path, methods=["gibbs"], years=[2024], evidence=SECOND_SOURCE)
    assert (tmp_path / "validation.csv").exists()
    run(tmp_path, methods=["ep"], years=[2024])
    assert not (tmp_path / "validation.csv").exists() and (tmp_path / "fits" / "2024-gibbs.nc").exists()
    assert [(tmp_path / name).read_text() for name in theirs] == ["mine"] * 4


def test_labels_cannot_become_spreadsheet_formulas(tmp_path):
    names = dict(zip(TABLE["exporter"].unique(), ["=1+1", "@x", "-2", "+3", "'q", "NA"], strict=False))
    run(tmp_path, TABLE.replace({"exporter": names, "importer": names}), methods="ep", years=2024)
    for name, column in (("flags", "exporter"), ("flows", "importer"), ("countries", "country")):
        written = set(pd.read_csv(tmp_path / f"{name}.csv", keep_default_na=False)[column])
        assert {"'=1+1", "'@x", "'-2", "'+3", "''q", "NA"} <= written


def test_a_full_disk_leaves_earlier_results_intact(tmp_path, fit_arguments, monkeypatch, capsys):
    arguments, out = [*fit_arguments, "--method", "ep", "--years", "2024", "--no-report"], tmp_path / "out"
    assert command(*arguments) == 0
    before, calls = (tables(out), stamps(out)), iter([None])

    def fill_up(descriptor):
        if next(calls, "full"):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    assert command(*arguments, "--seed", "2") == 2
    assert "2024-ep.nc: No space left on device" in capsys.readouterr().err
    assert (tables(out), stamps(out)) == before and not list(out.rglob(".*"))


def test_exit_status_3_for_a_fit_that_did_not_converge(fit_arguments, capsys):
    assert command(*fit_arguments, "--method", "gibbs", "--draws", "20", "--years", "2024", "--no-report") == 3
    assert "did not converge" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--method", "mcmc"], "Did you mean 'mcem'"),
        (["--method", "ep,ep"], "each once"),
        (["--hidden", "--method", "mcem"], "--method gibbs"),
        (["--fdr", "10"], "--fdr"),
        (["--prior-on", "levels"], "Did you mean 'level'"),
        (["--evidence", "mirror"], "neither a column of the data nor a file"),
        (["--evidence", "distance"], "is in the formula"),
        (["--method", "ep", "--draws", "9"], "draws: not an option of ep"),
        (["--method", "gibbs", "--draws", "0"], "draws (--draws) must be"),
        (["--method", "mcem", "--stop", "soon"], "stop (--stop) must be"),
        (["--method", "gibbs", "--prior", "sigma=Gamma(alpha=2, beta=1)"], "cannot honour"),
        (["--prior", "sigma=__import__('os')"], "--prior cannot be"),
        (["--level", "95"], "--level"),
        (["--jobs", "0"], "--jobs"),
        (["--years", "1999"], "1999"),
    ],
)
def test_mistakes_end_in_one_message_and_write_nothing(tmp_path, fit_arguments, capsys, extra, message):
    assert command(*fit_arguments, *extra) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_simulate_then_fit_then_report_then_power(tmp_path, capsys):
    assert command("simulate", "dgp2", "--seed", "1", "--out", tmp_path) == 0
    suggested = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    assert command("simulate", "dgp1", "--out", tmp_path) == 2
    assert command(*suggested, "--hidden", "--fdr", "0.2", "--no-report") == 0
    assert CAUTION in " ".join(capsys.readouterr().out.split())
    out = tmp_path / "run"
    flagged = pd.read_csv(out / "flags.csv").query("definition == 'fdr'")["flag"].to_numpy() == "under"
    assert flagged[pd.read_csv(tmp_path / "truth.csv")["hidden"]].mean() > 0.8
    before = tables(out)
    assert command("report", out, "--jobs", "1") == 0
    assert tables(out) == before and CAUTION in (out / "report.html").read_text()
    assert command("power", *suggested[1:], "--runs", "1", "--fdr", "0.3") == 0
    assert pd.read_csv(out / "power.csv")["rule"].tolist() == ["paper", "predictive", "fdr=0.3"]
