"""Learning from both reports, through a fit, a run and the command."""

import html
import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import censar
from censar import report
from censar.cli.summary import show
from censar.cli.terminal import Terminal
from censar.common.notes import information
from censar.forensics import uncovered
from censar.forensics.two_reports import LIMITS
from censar.runs.results import tables_of
from tests.support.report_cases import bare_page, bars, names, points
from tests.support.runs import command

DATA = censar.data.demo_panel(countries=24, years=2, mirror=True)
TABLE = pd.concat({year: DATA.panel.frame(year) for year in DATA.panel.years}, names=["year"]).reset_index(0)
TABLE = TABLE.reset_index(drop=True)
LAST = DATA.panel.frame(2024)
SECOND = LAST[["exporter", "importer"]].assign(value=LAST["mirror"])
FDR = 0.5

pytestmark = pytest.mark.filterwarnings("ignore::censar.FitWarning")


def run(table=TABLE, **settings):
    defaults = {"methods": "ep", "evidence": "mirror", "fdr": FDR, "seed": 1, "jobs": 1, "report": False}
    return censar.fit_panel(DATA.formula, table, progress=False, **defaults | settings)


def fit_of(table, **settings):
    return censar.Model(DATA.formula, table, **settings).fit("ep", seed=1)


@pytest.fixture(scope="module")
def fit():
    return fit_of(LAST)


@pytest.fixture(scope="module")
def results():
    return run()


def test_the_simulated_reporters_are_the_same_each_year_and_are_found(fit):
    first, last = (rows.reset_index() for _, rows in DATA.reporters.groupby("year"))
    assert first["gap"].equals(last["gap"])
    assert fit.reporters("mirror")["gap"].corr(last["gap"]) > 0.6
    assert TABLE.query("value == 0 and mirror > 0").merge(DATA.truth)["hidden"].all()


def test_flags_and_counts_agree_with_the_data_and_each_other_and_are_computed_once(monkeypatch):
    calls = []
    assess = uncovered.assess
    monkeypatch.setattr(uncovered, "assess", lambda *arguments: calls.append(1) or assess(*arguments))
    fit = fit_of(LAST)
    flags = fit.forensic(fdr=FDR, evidence="mirror")
    hidden = fit.hidden_flows(evidence=SECOND)
    assert len(calls) == 1

    zero = LAST["value"] == 0
    covered = zero & LAST["mirror"].notna()
    found = zero & (LAST["mirror"] > 0)
    assert flags["confirmed"].notna().equals(covered)
    assert flags["p_hidden"][covered].tolist() == found[covered].tolist()
    assert_allclose(flags["size"][found], LAST["mirror"][found])
    assert hidden["confirmed"][0] == found.sum()
    assert hidden["hidden"][0] == pytest.approx(flags["p_hidden"].sum())
    listed = flags[flags["flag"] == "under"]
    assert len(listed) and listed["confirmed"].isna().all() and 1 - listed["p_hidden"].mean() <= FDR
    assert not flags["flag_probability"][covered].any() and listed["flag_probability"].mean() > 0.5
    assert flags["flag"][~zero].equals(fit.forensic()["flag"][~zero])
    assert fit.forensic(evidence="mirror")["flag"].equals(fit.forensic()["flag"])
    assert flags.attrs["self_check"] == hidden.attrs["self_check"]
    assert flags.attrs["self_check"]["found"] == found.sum() and LIMITS in hidden.attrs["notes"]
    adds_nothing = SECOND.assign(value=SECOND["value"].mask(zero, 0))
    assert fit.hidden_flows(evidence=adds_nothing)["hidden"][0] == 0


def test_unknown_flows_keep_their_own_likely_sizes():
    with_gaps = LAST.assign(value=LAST["value"].mask(LAST.index % 50 == 0))
    fit = fit_of(censar.read_flows(with_gaps, missing="unknown"))
    plain, learnt = (fit.forensic(evidence=evidence).query("unknown") for evidence in (None, "mirror"))
    assert len(plain) and learnt["size"].equals(plain["size"]) and learnt["p_hidden"].isna().all()


def test_a_loaded_fit_gives_the_same_from_a_table(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.reporters(SECOND), fit.reporters("mirror"))
    pd.testing.assert_frame_equal(loaded.hidden_flows(evidence=SECOND), fit.hidden_flows(evidence="mirror"))


def test_cautions_are_warnings_and_notes(fit):
    copied = SECOND.assign(value=SECOND["value"].mask(SECOND.index % 2 == 0, LAST["value"]))
    for call in (fit.reporters, fit.hidden_flows, fit.forensic):
        with pytest.warns(censar.FitWarning, match="exactly equal"):
            assert "reports copied" in {note.kind for note in call(evidence=copied).attrs["notes"]}


def test_the_runs_tables_are_those_of_a_single_fit(results):
    fit = fit_of(TABLE, year=2024)
    tables = {name: table.query("year == 2024") for name, table in results.other_tables.items() if len(table)}
    zeros = fit.forensic(fdr=FDR, evidence="mirror").query("not reported")
    expected = {
        "reporters": fit.reporters("mirror"),
        "evidence_hidden": fit.hidden_flows(evidence="mirror"),
        "evidence_zeros": zeros[["p_hidden", "confirmed", "size"]].assign(flagged=zeros["flag"] == "under"),
        "evidence_check": pd.DataFrame([zeros.attrs["self_check"]]),
    }
    for name, table in expected.items():
        pd.testing.assert_frame_equal(tables[name][table.columns].set_axis(table.index), table, check_frame_type=False)


def test_both_reports_lead_the_findings_and_their_limits_stand_once(results, capsys, tmp_path):
    show(results, tmp_path, Terminal(verbose=True))
    terminal = " ".join(capsys.readouterr().out.split())
    total = results.other_tables["evidence_hidden"].query("year == 2024").iloc[0]
    page = html.unescape(bare_page(results))
    assert page.index(f"About {total['hidden']:.0f} in 2024") < page.index("Did the fits converge?")
    for text in (terminal, page):
        assert f"About {total['hidden']:.0f} in 2024" in text and "How many flows are hidden?" not in text
        assert text.count(LIMITS) == text.count("innocently") == text.count("withheld a quarter at a time") == 1


def test_the_figures_show_the_worst_reporters_and_their_paths(results):
    exporters = results.other_tables["reporters"].query("side == 'exporter'")
    omission, gap, *_ = report.plot_reporters(results, year=2023, top=3).axes
    worst = exporters.query("year == 2023").nlargest(3, "omission")
    assert names(omission) == list(worst["country"])
    assert_allclose(bars(omission), worst[["omission_lower", "omission_upper"]])
    assert names(gap) == list(exporters.query("year == 2023").nsmallest(3, "gap")["country"])
    path = report.plot_reporters(results).axes[0]
    country = exporters.groupby("country")["omission"].mean().idxmax()
    assert path.get_title("left") == country
    assert_allclose(points(path, "omission")[:, 1], exporters.loc[exporters["country"] == country, "omission"])


def test_a_refusal_in_one_year_is_a_note_and_loses_nothing_else(results):
    few = TABLE.assign(mirror=TABLE["mirror"].mask((TABLE["year"] == 2024) & (TABLE.index % 40 > 0)))
    partly = run(few)
    (refusal,) = (note for note in partly.notes[2024, "ep"] if note.kind == "evidence refused")
    assert partly.converged and partly.flags.equals(results.flags) and set(partly.validation["year"]) == {2023, 2024}
    assert partly.other_tables["evidence_hidden"].equals(tables_of(results)["evidence_hidden"].query("year == 2023"))
    page = html.unescape(bare_page(partly))
    assert page.count(refusal) == 1 and "How many flows are hidden?" in page


def test_without_a_second_source_the_ranking_of_countries_is_one_of_surprises(fit):
    page = bare_page(censar.collect([fit]))
    assert "ranking of surprises under the model, and not of how countries report" in page
    assert "How many flows are hidden?" in page and 'id="reporters"' not in page


def test_the_importers_as_reporters_are_kept_in_the_folder_and_an_older_folder_has_exporters(tmp_path):
    def omitted(results):
        return results.other_tables["reporters"].groupby("side")["omitted"].sum().to_dict()

    only_mirror = len(LAST.query("value == 0 and mirror > 0"))
    only_value = len(LAST.query("value > 0 and mirror == 0"))
    assert only_mirror != only_value
    panel = censar.read_flows(LAST, reported_by="importer")
    swapped = {"importer": only_mirror, "exporter": only_value}
    assert omitted(run(panel, out=tmp_path)) == swapped
    assert omitted(censar.collect(tmp_path, evidence=SECOND)) == swapped

    record = json.loads((tmp_path / "run.json").read_text())
    del record["about"]["reported_by"]
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert omitted(censar.collect(tmp_path)) == {"exporter": only_mirror, "importer": only_value}
    assert omitted(run(panel, out=tmp_path)) == swapped


def test_a_publishers_side_is_taken_from_its_note_and_a_mix_of_both_is_refused():
    def read_by(side):
        return replace(DATA.panel, notes=(information("reporting side", "", "file.csv", side),))

    assert censar.Model(DATA.formula, read_by("importer"), year=2024).origin.reported_by == "importer"
    with pytest.raises(censar.InputError, match="mix both sides"):
        fit_of(read_by("either"), year=2024).reporters("mirror")


def test_simulate_writes_a_second_report_and_a_command_that_uses_it(tmp_path, capsys):
    assert command("simulate", "dgp1", "--mirror", "--out", tmp_path) == 2
    assert command("simulate", "--mirror", "--countries", 20, "--years", 1, "--out", tmp_path) == 0
    suggested = shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]
    assert command(*suggested, "--method", "ep", "--jobs", 1, "--no-report") == 0
    true, found = (pd.read_csv(folder / "reporters.csv") for folder in (tmp_path, tmp_path / "run"))
    assert np.array_equal(true[["country", "side"]], found[["country", "side"]])
