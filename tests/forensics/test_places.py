"""A second source and the forensic networks, for places and for a bipartite network."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from censar import InputError, Model, collect, fit_panel, load, read_flows
from tests.support.other_rows import ON_TOWNS, TOWNS, sales
from tests.support.places import places

AUDITED = TOWNS.assign(audit=np.select([TOWNS.z > 1, TOWNS.x > -0.5], [np.nan, 3.0], 0.0))
AUDIT = AUDITED[["id", "audit"]].set_axis(["unit", "value"], axis=1)


@pytest.fixture(scope="module")
def fit():
    return Model("value ~ x", AUDITED[::-1], **ON_TOWNS).fit("ep", seed=1)


def test_the_flags_of_places_are_counted_against_a_column(fit):
    flags = fit.forensic().merge(AUDIT)
    checked = flags[~flags["reported"] & flags["value"].notna()]
    flagged = checked[checked["flag"] == "under"]
    youden = fit.validate("audit").loc["youden"]
    assert youden["flags"] == len(flagged) > 0
    assert youden["confirmed"] == (flagged["value"] > 0).sum()
    assert youden["base_rate"] == pytest.approx((checked["value"] > 0).mean())


def test_a_table_a_file_a_panel_and_a_loaded_fit_agree_with_the_column(fit, tmp_path):
    expected = fit.validate("audit")
    AUDIT.to_csv(tmp_path / "audit.csv", index=False)
    fit.save(tmp_path / "fit.nc")
    of_panel = Model("value ~ x", read_flows(AUDITED, unit="id"), **ON_TOWNS).fit("ep", seed=1)
    assert_frame_equal(fit.validate(AUDITED[["audit", "id"]].sample(frac=1, random_state=0)), expected)
    assert_frame_equal(fit.validate(tmp_path / "audit.csv"), expected)
    assert_frame_equal(of_panel.validate("audit"), expected)
    assert_frame_equal(load(tmp_path / "fit.nc").validate(AUDIT), expected)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("id", "'id' labels the places"),
        ("limit", "is a limit"),
        ("audits", "a table of id and value"),
        (AUDIT.rename(columns={"unit": "town"}), "no column 'id' or 'unit'"),
        (pd.concat([AUDIT, AUDIT[:1]]), "'p000' is repeated. Keep one row for each place"),
        (AUDIT.replace({"p001": "q001"}), "the data have no 'q001'.* other places"),
        (AUDIT.replace({"p001": ""}), "the label is blank"),
        (AUDIT.assign(value=-1), "the value of 'p000' is -1"),
    ],
)
def test_bad_evidence_on_places_is_refused(fit, evidence, message):
    with pytest.raises(InputError, match=message):
        fit.validate(evidence)


def test_places_have_no_table_by_exporter(fit):
    with pytest.raises(InputError, match="no exporter"):
        fit.validate("audit", by="exporter")


@pytest.mark.slow
def test_a_run_counts_each_places_years_and_keeps_its_evidence(tmp_path):
    later = places(80, seed=1).assign(year=2001, limit=1.0, audit=AUDITED.audit)[1:]
    years = pd.concat([AUDITED.assign(year=2000), later])
    run = {"methods": "ep", "jobs": 1, "report": False, "progress": False, "out": tmp_path, "evidence": "audit"}
    results = fit_panel("value ~ x", years, **run, **ON_TOWNS)
    flags = results.flags.query("definition == 'predictive'")
    counted = results.persistence.query("definition == 'predictive' and kind == 'under'").set_index("unit")
    assert counted["years"].to_dict() == flags.query("flag == 'under'").groupby("unit").size().to_dict()
    assert counted["possible"].to_dict() == flags[~flags["reported"]].groupby("unit").size()[counted.index].to_dict()
    assert list(results.status["places"]) == [80, 79]
    assert list(results.status["at_upper"]) == list((years.value >= 12).groupby(years.year).sum())
    assert results.countries.empty and results.unreported.empty
    assert set(results.validation["year"]) == {2000, 2001}
    assert_frame_equal(collect(tmp_path).validation, results.validation)

    saved = {path: path.stat().st_mtime_ns for path in (tmp_path / "fits").iterdir()}
    assert_frame_equal(fit_panel("value ~ x", years, **run, **ON_TOWNS).persistence, results.persistence)
    assert {path: path.stat().st_mtime_ns for path in saved} == saved


def test_a_supplier_has_no_indegree_and_a_buyer_no_outdegree():
    results = collect([Model("value ~ x", sales()).fit("ep", seed=1)])
    countries = results.countries.query("definition == 'predictive' and kind == 'under'")
    flagged = results.flags.query("definition == 'predictive' and flag == 'under'")
    for measure, end in {"flags_out": "exporter", "flags_in": "importer"}.items():
        counts = countries[countries["measure"] == measure].set_index("country")["estimate"]
        assert counts.to_dict() == dict.fromkeys(sales()[end], 0) | flagged.groupby(end).size().to_dict()
