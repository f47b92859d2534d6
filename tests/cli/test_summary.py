"""The findings and the terminal summary."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from rich.cells import cell_len

import censar
from censar.cli.summary import against_truth, show
from censar.cli.terminal import Terminal
from censar.common.display import CAUTION
from censar.common.notes import caution, information, problem
from censar.report import formatting
from censar.report.sections.checks import advice, misfit
from censar.report.sections.convergence import agreement
from censar.report.sections.estimates import impacts_table
from censar.report.sections.flags import certainty, definitions, persistence
from tests.support.report_cases import awkward, demo, hidden, hurdle, no_year, one_failed, panel
from tests.support.runs import command


@pytest.fixture
def printed(capsys, monkeypatch, tmp_path):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)

    def run(results, columns=100, verbose=False):
        monkeypatch.setenv("COLUMNS", str(columns))
        show(results, tmp_path, Terminal(verbose))
        return "".join(capsys.readouterr())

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
    assert found.warnings == ["ep and gibbs disagree in 2022 (rho_reciprocity): the estimates differ."]


def test_too_many_tiny_flows_lead_the_misfits():
    checks = panel().checks.assign(verdict="predicts too high", predicted=99.0, observed=7.0)
    first = misfit(replace(panel(), checks=checks)).details[0]
    assert first == "It predicts too many tiny flows in 3 of 3 years: 99 against 7 observed in 2024."


def test_the_summary_names_unconverged_fits_and_gives_the_caution_once(printed):
    text = flat(printed(panel()))
    assert "3 of 6 fits did not converge" in text
    assert text.count("Problem: gibbs in 2022–2024 did not converge, as in 2024: ") == text.count(CAUTION) == 1
    assert "Problem: ep in 2023 failed: too few flows." in printed(one_failed())
    text = printed(hidden())
    assert "by gibbs, which did not converge" in text and "Did not converge:" not in text


def test_a_disagreement_of_the_methods_is_a_caution(printed):
    table = panel().crosscheck.assign(verdict="fail", note="", cause="errors").head(1)
    assert "Caution: ep and gibbs disagree in 2022" in printed(replace(panel(), crosscheck=table))


def test_a_fits_caution_is_printed_and_stands_beside_its_impacts(printed):
    results = replace(panel(), notes={(2024, "ep"): (caution("edge", "It is near the edge."),)})
    line = "Caution (ep in 2024): It is near the edge."
    assert line in printed(results)
    assert impacts_table(results).warnings == [line]


def test_notes_that_differ_only_in_their_figures_are_printed_once(printed):
    notes = {(year, "ep"): (caution("edge", f"Delta is 0.0{year}."),) for year in (2022, 2023, 2024)}
    notes |= {(year, "gibbs"): (caution("other", "Another kind."),) for year in (2022, 2023, 2024)}
    text = flat(printed(replace(panel(), notes=notes)))
    assert "(ep in 2024, and likewise ep in 2022–2023): Delta is 0.02024." in text
    assert "0.02023" not in text and "2022–2024): Another kind." in text


def test_information_is_counted_and_printed_only_if_verbose(printed):
    of_data = [
        information("a", "Read so."),
        problem("b", "Mend this."),
        caution("c", "Mind 2023."),
        caution("c", "Mind 2024."),
    ]
    results = replace(
        panel(), about=panel().about | {"notes": of_data}, notes={(2024, "ep"): (information("d", "Fitted so."),)}
    )
    brief = printed(results)
    assert "Problem: Mend this.\nCaution: Mind 2023." in brief and "3 more notes (--verbose)" in brief
    for sentence in ("Read so.", "Mind 2024.", "Fitted so."):
        assert sentence not in brief and sentence in printed(results, verbose=True)


def test_the_report_is_named_only_if_it_exists(printed, tmp_path):
    assert "report.html" not in printed(hidden())
    (tmp_path / "report.html").touch()
    assert str(tmp_path / "report.html") in printed(hidden())


@pytest.mark.parametrize("columns", [40, 80])
def test_no_number_of_one_years_estimates_is_cut(printed, columns):
    results = censar.collect([panel().fits[2024, "ep"]])
    table = results.coefficients
    table["term"] = table["term"].replace("alliance", "a_very_long_name" * 6)
    text = printed(results, columns)
    assert "…" not in text
    for row in table.itertuples():
        star = "*" if row.term != "sigma" and row.lower * row.upper > 0 else "\n"
        assert f"{formatting.measured(row.estimate, row.se)} ({formatting.measured(row.se, row.se)}){star}" in text
    assert max(cell_len(line) for line in text.splitlines() if not line.startswith("The rest")) <= columns


def test_a_hurdles_parts_stand_side_by_side_and_years_have_their_range(printed):
    def numbers(results):
        (line,) = (line for line in printed(results).splitlines() if line.startswith("alliance"))
        return list(map(float, re.findall(r"-?\d+\.\d+", line)))

    both = hurdle().coefficients.set_index("term").loc[["alliance", "size_alliance"], ["estimate", "se"]]
    assert numbers(hurdle()) == pytest.approx(both.to_numpy().ravel(), abs=0.05)
    path = panel().coefficients.query("term == 'alliance' and method == 'ep'")
    expected = [*path[["estimate", "se"]].iloc[-1], path["estimate"].min(), path["estimate"].max()]
    assert numbers(panel()) == pytest.approx(expected, abs=0.05)


def test_users_text_is_neither_markup_nor_control_codes(printed):
    results = awkward()
    results = replace(results, persistence=results.persistence.assign(exporter="[red]x[/b]", importer="\x1b[2J:smile:"))
    text = printed(replace(results, notes={(2024, "ep"): (caution("a", "[b]\x1b[1m"),)}), verbose=True)
    assert "\x1b" not in text
    for literal in ("[red]x[/b]", "\\x1b[2J:smile:", "[b]\\x1b[1m", "$\\nosuch{$ [/b] <i>"):
        assert literal in text


def test_hidden_counts_are_printed(printed):
    row = hidden().hidden.query("year == 2024").iloc[0]
    counts = f"About {row.hidden:.0f} in 2024 (95% interval {row.hidden_lower:.0f} to {row.hidden_upper:.0f})"
    assert counts in flat(printed(hidden()))


def test_the_advice_names_what_a_run_lacks_of_the_recommended_analysis():
    effects = "(1 | exporter) + (1 | importer) in the formula"
    assert advice(no_year()).answer.endswith(
        f"the hurdle family, {effects}, robust errors and a second source, if there is one."
    )
    assert advice(panel()).answer.endswith(f"has the hurdle family, {effects} and robust errors.")
    assert advice(hurdle()).answer.endswith(f"has {effects}, robust errors and a second source, if there is one.")
    assert advice(hidden()).answer.endswith("has a second source, if there is one.")  # that model takes no more


def test_planted_flows_are_counted_for_each_rule():
    (finding,) = against_truth(hidden(), demo())
    keys = ["year", "exporter", "importer"]
    planted = set(demo().truth.query("hidden")[keys].itertuples(index=False))
    assert f"left out {sum(row.year == 2024 for row in planted)} flows in 2024" in finding.answer
    for definition, name in (("paper", "paper's"), ("fdr", "FDR")):
        flags = pd.DataFrame(hidden().flags).query(f"flag == 'under' and definition == '{definition}'")
        found = planted & set(flags[keys].itertuples(index=False))
        assert f"{name} list has {len(flags)} zeros in 2023–2024, and {len(found)} hide a flow" in finding.answer
    assert finding.warnings == ["Did not converge: gibbs in 2023–2024."]


@pytest.fixture
def one_screen(tmp_path, monkeypatch, capsys):
    """Run a command, and check that it prints one screen with every kind of problem and caution.

    EP stands in for NUTS, which takes a minute to compile, and no figure is drawn. Neither adds a line.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr("censar.report.page.plan", lambda _: [])
    runs = []
    monkeypatch.setattr("censar.cli.summary.show", lambda results, *more: runs.append(results) or show(results, *more))

    def run(*words):
        assert command(*words, "--method", "mcem,ep", "--jobs", 1) == 0
        text = "".join(capsys.readouterr())
        assert len(text.splitlines()) <= 60 and max(map(cell_len, text.splitlines())) <= 100
        assert flat(text).count(CAUTION) == 1
        (results,) = runs
        of_fits = [note for notes in results.notes.values() for note in notes if note.level != "information"]
        assert {note.kind for note in of_fits if flat(note) in flat(text)} == {note.kind for note in of_fits}
        assert all(flat(note) in flat(text) for note in results.about["notes"] if note.level != "information")
        return results, flat(text)

    return run


@pytest.mark.slow
def test_the_demo_is_the_recommended_analysis_on_one_screen(one_screen):
    results, text = one_screen("demo")
    assert [results.about[name] for name in ("family", "robust", "evidence")] == ["hurdle", True, "mirror"]
    assert {"sd_exporter", "sd_importer"} <= set(results.coefficients["term"]) and "recommended" not in text


@pytest.mark.slow
def test_the_manuals_command_on_publishers_files_prints_one_screen(one_screen, shared, tmp_path):
    for file in (file for folder in ("paper", "other", "publishers/*") for file in shared.glob(f"data/{folder}/*")):
        (tmp_path / file.name).symlink_to(file)
    page = (Path(__file__).parents[2] / "docs" / "sources.md").read_text("utf-8").replace("\\\n", " ")
    results, _ = one_screen(*shlex.split(re.search("^censar (fit .*)", page, re.MULTILINE)[1]))
    assert any(note.level == "caution" for note in results.about["notes"])


@pytest.mark.parametrize("name", ["fit", "check", "demo", "replicate", "report", "power", "simulate"])
def test_help_has_a_whole_summary_an_example_and_the_common_flags_first(name, capsys):
    command("--help")
    assert re.search(rf"^  {name} +[^.]+\.$", capsys.readouterr().out, re.MULTILINE)
    command(name, "--help")
    text = capsys.readouterr().out
    assert f"\n  censar {name} " in text and not re.search(r"<\w", text)
    assert (
        next(line for line in re.findall(r"^[A-Z][^:]*:$", text, re.MULTILINE) if line != "Arguments:")
        == "Common options:"
    )
