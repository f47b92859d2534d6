"""The findings and the terminal summary."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from rich.cells import cell_len

import censar
from censar.cli.summary import show, show_planted
from censar.common.display import CAUTION
from censar.common.notes import caution
from censar.report import formatting
from censar.report.sections.checks import misfit
from censar.report.sections.convergence import agreement
from censar.report.sections.estimates import impacts_table
from censar.report.sections.flags import certainty, definitions, persistence
from tests.support.report_cases import all_failed, awkward, demo, hidden, panel


@pytest.fixture
def printed(capsys, monkeypatch, tmp_path):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)

    def run(results, columns=80):
        monkeypatch.setenv("COLUMNS", str(columns))
        show(results, tmp_path)
        return capsys.readouterr().out

    return run


def flat(text):
    return " ".join(text.split())


def test_findings_count_what_the_tables_hold():
    flags = pd.DataFrame(panel().flags).query("method == 'ep' and flag != 'none'")
    ours = flags.query("definition == 'predictive'")
    sure = ours["flag_probability"].ge(0.9).sum()
    assert certainty(panel()).answer.startswith(f"{sure} of {len(ours)} flags")
    under = ours.query("flag == 'under'")
    both = flags.query("flag == 'under' and definition != 'fdr'").duplicated(["year", "exporter", "importer"]).sum()
    assert f"{both} of {len(under)} for under-reporting" in definitions(panel()).answer
    lasting = under.groupby(["exporter", "importer"]).size().ge(2).sum()
    assert f"3 years: {lasting} for under-reporting" in persistence(panel()).answer


def test_agreement_tells_failures_from_fits_that_could_not_be_compared():
    assert agreement(panel()).answer == "ep and gibbs could not be compared."
    table = panel().crosscheck.assign(verdict="pass", note="", cause="")
    assert agreement(replace(panel(), crosscheck=table)).tone == "good"
    table.loc[0, ["verdict", "cause"]] = "fail", "estimates"
    found = agreement(replace(panel(), crosscheck=table))
    assert (found.tone, found.answer) == ("bad", "ep and gibbs agree on 29 of 30 estimates.")
    assert found.details == ["ep and gibbs disagree in 2022 (rho_reciprocity): the estimates differ."]


def test_too_many_tiny_flows_lead_the_misfits():
    checks = panel().checks.assign(verdict="predicts too high", predicted=99.0, observed=7.0)
    first = misfit(replace(panel(), checks=checks)).details[0]
    assert first == "It predicts too many tiny flows in 3 of 3 years: 99 against 7 observed in 2024."


def nothing_learnt():
    """A run whose second source only checks the flags."""
    return replace(panel(), other_tables=dict.fromkeys(panel().other_tables, pd.DataFrame()))


def test_the_summary_has_the_top_flag_with_its_band_and_the_caution(printed):
    text = printed(nothing_learnt())
    flags = pd.DataFrame(panel().flags).query("year == 2024 and method == 'ep' and definition == 'predictive'")
    top = flags.query("flag == 'over'").nsmallest(1, "pi").iloc[0]
    assert f"{top.exporter} {top.importer} {top.pi:.3f} {top.pi_lower:.3f} to {top.pi_upper:.3f}" in flat(text)
    assert "3 of 6 fits did not converge" in text
    of_pairs = [block for block in text.split("\n\n") if re.search("exporter +importer", block)]
    assert [CAUTION in block for block in of_pairs] == [True] * 4


def test_the_summary_ends_on_the_recommended_rule_and_the_second_source(printed):
    text = flat(printed(nothing_learnt()))
    order = ["Top over-reporting flags", "Which zeros probably hide a flow?", "Zeros most likely to hide a flow"]
    order += ["Does the second source confirm", "Recall by size", "Exports that only the second source has"]
    assert sorted(order, key=text.index) == order
    assert "second source" not in printed(hidden())


def test_a_fits_note_is_printed_and_stands_beside_its_impacts(printed):
    results = replace(panel(), notes={(2024, "ep"): (caution("edge", "It is near the edge."),)})
    line = "Caution, ep in 2024: It is near the edge."
    text = flat(printed(results))
    assert "1 of 6 fits has a note." in text
    assert line in text
    assert impacts_table(results).warnings == [line]
    assert "has a note" not in printed(replace(panel(), notes={}))


def test_notes_that_differ_only_in_their_figures_are_printed_once(printed):
    notes = {(year, "ep"): (caution("edge", f"Delta is 0.0{year}."),) for year in (2022, 2023, 2024)}
    notes |= {(year, "gibbs"): (caution("other", "Another kind."),) for year in (2022, 2023, 2024)}
    text = flat(printed(replace(panel(), notes=notes)))
    assert "ep in 2024: Delta is 0.02024. Likewise, with the figures in status.csv: ep in 2022–2023." in text
    assert "0.02023" not in text and "2022–2024: Another kind." in text


def test_the_report_is_named_only_if_it_exists(printed, tmp_path):
    assert "report.html" not in printed(hidden())
    (tmp_path / "report.html").touch()
    assert str(tmp_path / "report.html") in printed(hidden())


@pytest.mark.parametrize("columns", [40, 80])
def test_no_number_of_one_years_estimates_is_cut(printed, columns):
    results = censar.collect([panel().fits[2024, method] for method in ("ep", "gibbs")])
    table = results.coefficients
    table["term"] = table["term"].replace("alliance", "a_very_long_name" * 6)
    text = printed(results, columns)
    assert "…" not in text and "converged)" in text
    for row in table.itertuples():
        assert f"{formatting.measured(row.estimate, row.se)} ({formatting.measured(row.se, row.se)})" in text
    assert max(map(cell_len, text.split("\nTables")[0].splitlines())) <= columns


def test_users_text_is_neither_markup_nor_control_codes(printed):
    flags = awkward().flags.assign(exporter="[red]x[/b]", importer=lambda t: t["exporter"].index.astype(str))
    flags["importer"] = "\x1b[2J:smile:" + flags["importer"]
    text = printed(replace(awkward(), flags=flags), 120)
    assert "\x1b" not in text
    for literal in ("[red]x[/b]", "\\x1b[2J:smile:", "y ~ <b id=hit>[/b]", "$\\nosuch{$ [/b] <i>"):
        assert literal in text


def test_hidden_counts_are_printed(printed):
    row = hidden().hidden.iloc[0]
    counts = f"2023 {row.source} {row.reported} {row.hidden:.0f} ({row.hidden_lower:.0f} to {row.hidden_upper:.0f})"
    assert counts in flat(printed(hidden()))


def test_planted_flows_are_counted_for_each_rule(capsys):
    show_planted(hidden(), demo().truth)
    text, keys = flat(capsys.readouterr().out), ["year", "exporter", "importer"]
    planted = set(demo().truth.query("hidden and year >= 2023")[keys].itertuples(index=False))
    for definition, rule in (("paper", "paper"), ("predictive", "predictive"), ("fdr", "fdr=0.1")):
        flags = pd.DataFrame(hidden().flags).query(f"flag == 'under' and definition == '{definition}'")
        found = planted & set(flags[keys].itertuples(index=False))
        assert f"gibbs {rule} {len(found)} of {len(planted)} {len(flags)} " in text
    assert CAUTION in text and "Did not converge: gibbs in 2023–2024." in text
    false = formatting.percent(1 - len(found) / len(flags))
    assert text.endswith(
        f"rate of 10%, finds {len(found)} of the {len(planted)} planted flows among {len(flags)} flags, of which "
        f"{false} are false."
    )


def test_a_plain_run_closes_on_the_rule_with_a_rate_for_each_exporter(capsys):
    show_planted(hidden(), demo().truth)
    outcome = flat(capsys.readouterr().out).rsplit("rate of 10%, ", 1)[1]
    show_planted(panel(), demo().truth, hidden())
    text = flat(capsys.readouterr().out)
    assert "With ep, the paper's rule finds" in text
    warning = "Did not converge: gibbs in 2023–2024."
    assert text.endswith(f"(--hidden-by-exporter; a Tobit, 2023–2024, gibbs), the same rule {outcome} ! {warning}")
    show_planted(panel(), demo().truth, all_failed())
    assert "A rate for each exporter could not be fitted." in capsys.readouterr().out
