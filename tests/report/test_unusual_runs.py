"""The report of each unusual kind of run."""

import numpy as np
import pandas as pd
import pytest

import censar
from censar import report
from censar.cli.summary import show
from censar.common.display import CAUTION
from censar.report.contract import contents
from censar.report.page import plan
from tests.support.report_cases import (
    all_failed,
    bare_page,
    no_errors,
    no_year,
    none_flagged,
    one_failed,
    texts,
    uncensored,
    unknown_flows,
)

FLAGGING = {"densities", "flags", "pi", "roc", "countries_under", "countries_over"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("case", "drawn", "absent", "said"),
    [
        (no_year, FLAGGING | {"coefficients", "volumes"}, {"persistence"}, "Which pairs does Youden"),
        (uncensored, {"coefficients", "checks", "sizes"}, FLAGGING, "Nothing is censored"),
        (unknown_flows, FLAGGING, {"validation"}, "The fit converged."),
        (all_failed, set(), FLAGGING | {"coefficients", "networks"}, "too few flows"),
        (no_errors, {"coefficients", "trace_ep"}, FLAGGING | {"checks"}, "No fit has standard errors"),
        (none_flagged, {"coefficients", "checks"}, FLAGGING | {"persistence", "hidden"}, "No pair is flagged."),
    ],
)
def test_an_unusual_run_shows_what_it_has_and_says_what_it_lacks(case, drawn, absent, said, tmp_path, capsys):
    results, figures = case(), {}
    for plot in plan(contents(results)):
        try:
            figures[plot.name] = plot.draw(results)
        except censar.InputError:
            continue
    assert drawn <= figures.keys() and not absent & figures.keys()
    assert {name for name, figure in figures.items() if CAUTION in texts(figure)} >= drawn & FLAGGING
    show(results, tmp_path)
    printed = " ".join("".join(capsys.readouterr()).split())
    assert said in printed and said in bare_page(results)
    everything = {word.strip(".,()") for text in (printed, *map(texts, figures.values())) for word in text.split()}
    assert not everything & {"nan", "None", "<NA>", "nan%"}


def test_a_failed_year_is_named_and_leaves_a_gap():
    figure = report.plot_coefficients(one_failed(), terms="sigma")
    assert "Failed: ep in 2023." in texts(figure)
    assert list(np.isnan(figure.axes[0].lines[0].get_ydata())) == [False, True, False]


def test_estimates_without_errors_are_drawn_and_say_so():
    text = texts(report.plot_coefficients(no_errors()))
    assert "No standard errors: ep in 2024." in text and "Did not converge: ep in 2024." in text


def test_unknown_flows_are_marked_and_are_not_zeros():
    results = unknown_flows()
    flags = pd.DataFrame(results.flags).query("definition == 'predictive'")
    marked = next(line for line in report.plot_pi(results).axes[0].lines if line.get_label() == "unknown")
    assert len(marked.get_xdata()) == flags["unknown"].sum() > 0
    youden = next(line for line in report.plot_roc(results).axes[0].lines if line.get_label() == "youden")
    assert youden.get_xdata()[0] == flags["flag"].eq("under").sum() / results.status["zeros"].iloc[0]
