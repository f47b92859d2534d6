"""The flags against a second source, as the figure, the tables and the finding give them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from censar import report
from censar.common.display import CAUTION
from censar.report.contract import optional
from censar.report.sections.hidden import hidden_count
from censar.report.sections.validation import confirmation, recall_by_size, unreported, validation_table
from tests.support.report_cases import bars, names, panel, points, rows, second_source, texts


def zeros(year=2024):
    """EP's zeros with their flags at Youden's cut and the second source's value."""
    flags = rows(panel(), "flags", year=year, method="ep", definition="predictive", reported=False)
    return flags.merge(second_source())


def test_the_figure_has_precision_recall_by_size_and_the_exporters():
    figure = report.plot_validation(panel(), year=2023, top=4)
    precision, recall, values, counts = figure.axes
    real = zeros(2023).query("value > 0")
    table = rows(panel(), "validation", year=2023, method="ep")

    assert names(precision) == ["Youden's cut", "FDR of 10%", "Top 20 by π", "Top 50 by π"]
    assert_allclose(points(precision, "precision")[:, 0], table["precision"])
    assert_allclose(bars(precision), table[["lower", "upper"]].head(1))
    assert_allclose(points(precision, "base_rate")[0, 0], len(real) / len(zeros(2023)))

    by_decade = real["flag"].eq("under").groupby(np.floor(np.log10(real["value"])))
    x, y = points(recall, "youden").T
    assert by_decade.ngroups > 1
    assert_allclose(x.round(), by_decade.size().index)
    assert_allclose(y, by_decade.mean())

    largest = real.groupby("exporter")["value"].agg(["sum", "size"]).nlargest(4, "sum")
    assert names(values) == list(largest.index)
    assert_allclose([bar.get_width() for bar in values.patches], largest["sum"])
    assert [bar.get_width() for bar in counts.patches] == list(largest["size"])
    assert f"top 4 of {real['exporter'].nunique()} exporters" in texts(figure) and CAUTION in texts(figure)


def test_the_finding_and_tables_count_what_the_second_source_holds():
    real = zeros().query("value > 0")
    flagged = zeros().query("flag == 'under'")
    confirmed = flagged["value"].gt(0).sum()
    finding = confirmation(panel())
    assert f"has a flow at {len(real)} of the {len(zeros())} zeros" in finding.details[0]
    assert f"Youden's cut: {confirmed} of {len(flagged)} confirmed" in " ".join([finding.answer, *finding.details])
    assert validation_table(panel()).rows[0][:3] == ("Youden's cut", str(len(flagged)), str(confirmed))
    assert sum(map(int, recall_by_size(panel()).columns["flows"])) == len(real)
    largest = real.groupby("exporter")["value"].sum().nlargest(3)
    assert unreported(panel()).columns["exporter"][:3] == list(largest.index)


def with_scores(**columns):
    return replace(panel(), validation=panel().validation.assign(flags=40, confirmed=20, precision=0.5, **columns))


def test_a_rule_beats_chance_only_if_its_whole_interval_does():
    for base_rate, verdict in ((0.3, "better"), (0.4, "not clearly better"), (0.7, "worse")):
        line = confirmation(with_scores(lower=0.35, upper=0.65, base_rate=base_rate)).answer
        assert f"50% (35% to 65%), {verdict} than chance." in line


def test_a_false_discovery_rate_that_the_second_source_refutes_is_a_warning():
    refuted = confirmation(with_scores(lower=0.35, upper=0.89))
    assert refuted.tone == "bad" and "10% promises: ep in 2022–2024; gibbs" in refuted.warnings[-1]
    assert confirmation(with_scores(lower=0.35, upper=0.91)).warnings == []


def test_a_second_source_without_flows_at_the_zeros_is_drawn_and_says_so():
    results = replace(
        panel(),
        validation=panel().validation.assign(confirmed=0, precision=0.0, lower=0.0, recall=np.nan, base_rate=0.0),
        validation_sizes=pd.DataFrame(panel().validation_sizes).iloc[:0],
        unreported=panel().unreported.assign(count=0, value=0.0),
    )
    assert texts(report.plot_validation(results)).count("has no flow at these zeros") == 2
    assert "has a flow at 0 of" in confirmation(results).details[0]
    assert optional(recall_by_size, results) + optional(unreported, results) == []


def test_a_hidden_count_that_the_second_source_outnumbers_is_not_to_be_quoted():
    flows = zeros()["value"].gt(0).sum()
    one_report = replace(panel(), other_tables=dict.fromkeys(panel().other_tables, pd.DataFrame()))
    too_low, enough = (replace(one_report, hidden=panel().hidden.assign(hidden_upper=n)) for n in (flows - 1, flows))
    assert f"has a flow at {flows} zeros in 2024, more than this interval" in hidden_count(too_low).warnings[0]
    assert hidden_count(enough).warnings == []
