"""An undirected panel, from its file to the report."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import censar
from censar import report
from tests.support.runs import SECOND_SOURCE, TABLE, command, stamps

FORMULA = "value ~ log(distance) + alliance"
PAIR = ["exporter", "importer"]
TIES = TABLE.query("exporter < importer and year > 2022")[["year", *PAIR, "value", "distance", "alliance"]]
EVIDENCE = SECOND_SOURCE.query("exporter < importer and year > 2022")
TURNED = {"exporter": "importer", "importer": "exporter"}


def by_country(pairs, column):
    """Sum a column for both ends of each pair."""
    return pairs.melt(column, PAIR, value_name="country").groupby("country")[column].sum()


@pytest.fixture(scope="module")
def panel():
    return censar.read_flows(TIES, undirected=True)


@pytest.fixture(scope="module")
def fit(panel):
    return censar.Model(FORMULA, panel, year=2024).fit("ep", seed=1)


@pytest.mark.parametrize(
    "family", ["hurdle", *(pytest.param(name, marks=pytest.mark.slow) for name in ("tobit", "probit"))]
)
def test_the_command_resumes_a_run_of_the_library_and_reports_it(family, tmp_path, capsys):
    ties, evidence, out = (tmp_path / name for name in ("ties.csv", "second.csv", "out"))
    TIES.to_csv(ties, index=False)
    EVIDENCE.rename(columns=TURNED).to_csv(evidence, index=False)
    read = censar.read_flows(ties, undirected=True)
    censar.fit_panel(FORMULA, read, family=family, methods="ep", seed=1, jobs=1, out=out, report=False, progress=False)
    fitted = stamps(out)
    options = ("--family", family, "--method", "ep", "--seed", 1, "--jobs", 1, "--evidence", evidence, "--out", out)
    assert command("fit", ties, "--undirected", "--formula", FORMULA, *options) == 0
    assert stamps(out) == fitted
    assert json.loads((out / "run.json").read_text())["about"]["rows"] == "undirected"

    flags = pd.read_csv(out / "flags.csv").query("definition == 'predictive'")
    assert sorted(flags[["year", *PAIR]].to_numpy().tolist()) == sorted(TIES[["year", *PAIR]].to_numpy().tolist())
    under = flags.assign(under=flags["flag"] == "under").query("year == 2024")
    counts = pd.read_csv(out / "countries.csv").query("year == 2024 and definition == 'predictive' and kind == 'under'")
    counted = counts.query("measure == 'flags'").set_index("country")["estimate"]
    assert counted.to_dict() == by_country(under, "under").to_dict()

    printed = " ".join(capsys.readouterr().out.split())
    page = (out / "report.html").read_text()
    assert f"of the {(~under['reported']).sum()} zeros that it covers" in page
    for name in ("pi", "networks", "volumes", "countries_under", "persistence", "validation", "checks"):
        assert f'id="figure-{name}"' in page
    for word in ("→", "xports", "utdegree"):
        assert word not in printed
        assert word not in re.sub(r'src="data:.*?"', "", page)


def test_a_pair_counts_for_both_of_its_countries(fit):
    flags = fit.forensic(fdr=0.1)
    hidden = fit.hidden_flows().set_index("country")
    np.testing.assert_allclose(hidden["hidden"].iloc[0], flags["p_hidden"].sum())
    np.testing.assert_allclose(hidden["hidden"].iloc[1:], by_country(flags, "p_hidden"))
    assert hidden["reported"].iloc[1:].to_dict() == by_country(flags, "reported").to_dict()

    zeros = flags[~flags["reported"]].merge(EVIDENCE.query("year == 2024"))
    unreported = fit.validate(EVIDENCE, by="country")["value"]
    np.testing.assert_allclose(unreported.sort_index(), by_country(zeros, "value"))
    with pytest.raises(censar.InputError, match='by="country"'):
        fit.validate(EVIDENCE, by="exporter")


def test_a_second_source_may_list_a_pair_in_either_order_but_not_with_two_values(fit):
    turned = EVIDENCE.rename(columns=TURNED)
    expected = fit.validate(EVIDENCE)
    assert expected["confirmed"].sum() > 0
    for table in (turned, pd.concat([EVIDENCE, turned], ignore_index=True)):
        pd.testing.assert_frame_equal(fit.validate(table), expected)
    differing = pd.concat([EVIDENCE, turned.tail(1).assign(value=0.5)], ignore_index=True)
    first, second = EVIDENCE[PAIR].iloc[-1]
    with pytest.raises(censar.InputError, match=rf"row \d+ .*{first} – {second} is .* in one order and 0.5 in the"):
        fit.validate(differing)


def test_the_matrix_of_pi_is_symmetric_and_full(fit):
    matrix = report.plot_pi(censar.collect([fit])).axes[0].images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(matrix, matrix.T)
    assert np.isnan(matrix).sum() == len(matrix)
