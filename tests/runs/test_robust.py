"""Runs with robust errors: their tables, what they show, and what stays the model's."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import censar
from censar.cli import main
from censar.report.sections import convergence, estimates
from censar.runs import record
from tests.support.places import places, ring
from tests.support.unequal_slopes import network

pytestmark = pytest.mark.filterwarnings("ignore::censar.common.errors.FitWarning")
FORMULA = "v ~ x"
QUIETLY = {"methods": "ep", "jobs": 1, "progress": False}


@pytest.fixture(scope="module")
def table():
    return pd.concat(network(n=20, seed=year, slopes=1.0).assign(year=year) for year in (1, 2))


@pytest.fixture(scope="module")
def plain(table):
    return censar.fit_panel(FORMULA, table, **QUIETLY)


@pytest.fixture(scope="module")
def wide(table):
    return censar.fit_panel(FORMULA, table, robust=True, **QUIETLY)


def test_a_run_adds_the_robust_columns_and_impacts_and_keeps_the_rest(plain, wide):
    added = ["robust_se", "robust_lower", "robust_upper", "robust_p_value"]
    assert list(wide.coefficients) == [*plain.coefficients, *added]
    pd.testing.assert_frame_equal(wide.coefficients.drop(columns=added), plain.coefficients)
    pd.testing.assert_frame_equal(wide.flags, plain.flags)
    fit = plain.fits[2, "ep"].robust()
    expected = fit.summary()[["se", "lower", "upper", "p_value"]]
    np.testing.assert_array_equal(wide.coefficients.query("year == 2")[added], expected)
    np.testing.assert_array_equal(wide.impacts.query("year == 2")["upper"], fit.impacts()["upper"])

    collected = censar.collect([plain.fits[1, "ep"], fit])
    pd.testing.assert_frame_equal(collected.coefficients, wide.coefficients)
    pd.testing.assert_frame_equal(collected.flags, plain.flags)


def test_the_caution_is_said_once_and_not_with_robust_errors(plain, wide):
    assert all("errors too small" in {note.kind for note in notes} for notes in plain.notes.values())
    assert sum(line.kind == "errors too small" for line in convergence.notes(plain).warnings) == 1
    assert not {note.kind for notes in wide.notes.values() for note in notes} & {"errors too small", "robust errors"}


def test_a_term_is_clear_of_zero_only_by_its_robust_interval(wide):
    ends = {"lower": 1.0, "upper": 2.0, "robust_lower": -7.0, "robust_upper": 9.0, "se": 1.0, "robust_se": 4.0}
    results = replace(wide, coefficients=wide.coefficients.assign(estimate=1.5, **ends))
    paths = estimates.paths(results).columns
    assert (paths["above 0"][0], paths["se"][0], paths["robust se"][0]) == ("0", "1.0", "4.0")
    _, cells, intervals = estimates.estimates(results).columns.values()
    assert (cells[0], intervals[0]) == ("1.5 (1.0) [4.0]", "-7.0 to 9.0")
    for year, axis in ((None, 1), (2, 0)):
        (ax,) = censar.report.plot_coefficients(results, year=year, terms="x").axes
        drawn = ax.collections[0].get_paths()[0].vertices[:, axis]
        assert (drawn.min(), drawn.max()) == (-7, 9)


def test_a_fit_without_robust_errors_has_a_note_and_no_intervals(plain):
    fit = plain.fits[1, "ep"]
    no_errors = replace(fit.fitted.result, covariance=np.nan * fit.fitted.result.covariance, problems=("it stopped",))
    results = censar.collect(
        [censar.Fit(fit.model, replace(fit.fitted, result=no_errors)), plain.fits[2, "ep"].robust()]
    )
    assert results.coefficients.groupby("year")["robust_se"].count().tolist() == [0, len(fit.summary())]
    assert "no robust errors" in {note.kind for note in results.notes[1, "ep"]}


def test_the_command_reuses_the_fits_and_the_folder_keeps_the_choice(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("censar.workflow._publish", lambda folder, results, *_, **__: folder.write_tables(results))
    table.query("year == 1").to_csv("flows.csv", index=False)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(f"{line} --jobs 1"))
        assert not stop.value.code
        return "robust_se" in pd.read_csv("run/coefficients.csv"), " ".join(" ".join(capsys.readouterr()).split())

    fit = f"fit flows.csv --formula '{FORMULA}' --method ep --out run"
    has_robust, shown = run(fit)
    assert not has_robust
    assert shown.count("(--robust)") == 2  # in the caution and in the advice
    fingerprints = record.read(tmp_path / "run" / "run.json").fingerprints
    has_robust, shown = run(f"{fit} --robust")
    assert has_robust
    assert "saved earlier" in shown
    assert "--robust" not in shown
    assert record.read(tmp_path / "run" / "run.json").fingerprints == fingerprints
    assert [run(f"report run {flag}")[0] for flag in ("", "--no-robust", "", "--robust")] == [True, False, False, True]


def test_places_and_hidden_flows_are_refused_before_anything_is_fitted(table, tmp_path):
    out = tmp_path / "run"
    weights = {"road": censar.read_weights(ring(places().id.tolist()), standardise=True)}
    with pytest.raises(censar.InputError, match="places"):
        censar.fit_panel("value ~ x", places(), unit="id", weights=weights, robust=True, out=out, **QUIETLY)
    with pytest.raises(censar.InputError, match="hidden flows"):
        censar.fit_panel(FORMULA, table, hidden=True, methods="gibbs", robust=True, out=out)
    assert not out.exists()
