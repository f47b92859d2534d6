"""Runs of a probit and of a hurdle: their tables, page, findings and terminal."""

import re
from functools import cache, partial

import pandas as pd
import pytest

import censar
from censar.cli.summary import show
from censar.common.display import CAUTION
from censar.report import plot_hidden, plot_size_flags, plot_sizes
from censar.report.contract import contents
from censar.report.html.document import document
from censar.report.sections.checks import misfit
from censar.report.sections.size_flags import surprising_sizes
from censar.runs.folder import Folder
from tests.support.hurdles import FORMULA, two_part_flows, with_altered_sizes
from tests.support.runs import command


@cache
def flows():
    return with_altered_sizes(two_part_flows(), [1e-4] * 3)


@cache
def run(family):
    return censar.fit_panel(FORMULA, flows()[0], family=family, methods="ep", jobs=1, progress=False)


def page(family):
    return document(run(family), contents(run(family)), {}, {})


def test_the_findings_and_the_figure_name_the_flows_that_were_cut():
    table, rows = flows()
    finding = surprising_sizes(run("hurdle"))
    figure = plot_size_flags(run("hurdle"), top=3)
    assert finding.answer.startswith("3 of ")
    for pair in table.loc[rows, "exporter"] + " → " + table.loc[rows, "importer"]:
        assert pair in finding.details[0]
        assert pair in [text.get_text() for text in figure.axes[1].texts]
    (small,) = [line for line in figure.axes[0].lines if line.get_label() == "small"]
    assert sorted(small.get_ydata()) == pytest.approx(sorted(table.loc[rows, "value"]))
    assert CAUTION in [text.get_text() for text in figure.texts]


def test_the_flags_of_size_carry_the_caution_on_the_page_in_the_terminal_and_in_the_folder(tmp_path, capsys):
    assert page("hurdle").count(CAUTION) == 1 and '<section id="size-flags">' in page("hurdle")
    show(run("hurdle"), tmp_path)
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.count(CAUTION) == 1 and "Any surprising sizes? 3 of " in printed
    censar.fit_panel(FORMULA, flows()[0], family="hurdle", methods="ep", out=tmp_path, report=False, progress=False)
    written = pd.read_csv(Folder(tmp_path).path / "size_flags.csv")
    assert list(written.loc[written["flagged"], "note"]) == [CAUTION] * 3


def test_a_probit_shows_nothing_of_sizes_sigma_or_a_threshold(tmp_path, capsys):
    results = run("probit")
    show(results, tmp_path)
    for text in (capsys.readouterr().out, page("probit").split('<section id="about">')[0]):
        assert not re.search(r"sigma|>threshold<|surprising size|flow's median|flow&#39;s median", text)
    assert "Impacts on the probability of a flow" in page("probit")
    assert len(plot_hidden(results).axes) == 3
    for plot, reason in ((plot_sizes, "A probit says nothing"), (plot_size_flags, 'family="hurdle"')):
        with pytest.raises(censar.InputError, match=reason):
            plot(results)


def test_only_a_tobit_that_misses_the_sizes_is_told_of_the_hurdle():
    def advises(results):
        return any("Try the hurdle" in line for line in misfit(results).details)

    demo = censar.data.demo_panel(countries=20, years=1)
    assert advises(run("tobit"))
    assert not advises(run("hurdle"))
    assert not advises(censar.fit_panel(demo.formula, demo.panel, methods="ep", jobs=1, progress=False))


@pytest.mark.slow
def test_the_demo_and_the_power_check_take_a_family(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("censar.data.demo_panel", partial(censar.data.demo_panel, countries=20, years=1))
    assert command("demo", "--family", "probit", "--method", "ep", "--jobs", 1, "--out", tmp_path / "demo") == 0
    assert "A probit with effects for each exporter and importer, fitted by ep" in capsys.readouterr().out
    figures = {path.stem for path in (tmp_path / "demo" / "figures").iterdir()}
    assert {"reporters", "flags", "checks"} <= figures
    assert not {"sizes", "size_flags", "response"} & figures

    two_part_flows(n=15).to_csv(tmp_path / "flows.csv", index=False)
    settings = ("--formula", FORMULA, "--family", "hurdle", "--runs", 1, "--jobs", 1)
    assert command("power", tmp_path / "flows.csv", *settings) == 0
    assert "fdr=0.1" in capsys.readouterr().out
