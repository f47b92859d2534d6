"""Small tables that mislead, each with the right result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from censar import read_flows
from censar.data import add_history, add_lag
from tests.support.remedies import assert_same_frames, flows_of, follow, follow_typed, note_with, offered, refusal

CASES = Path(__file__).parent / "cases"
KEYS = ["exporter", "importer"]


def case(name, file="flows.csv"):
    return CASES / name / file


def test_a_second_column_holds_the_reverse_flow():
    path = case("cow-two-columns")
    options = {"exporter_column": "ccode2", "importer_column": "ccode1", "value_column": "flow1"}
    message = refusal(path, **options)
    assert "each pair in one direction only" in message and "--missing zero" not in message
    panel = follow(message, "reverse_column", path, **options)
    flows = flows_of(panel)
    table = pd.read_csv(path)
    assert len(flows) == 2 * len(table)
    assert flows[list(zip(table.ccode2, table.ccode1, strict=True))].tolist() == table.flow1.tolist()
    assert flows[list(zip(table.ccode1, table.ccode2, strict=True))].tolist() == table.flow2.tolist()
    words = (path, "--exporter-column", "ccode2", "--importer-column", "ccode1", "--formula", "flow1 ~ 1")
    assert_same_frames(follow_typed(message, "reverse_column", *words), panel)
    assert "reverse_column" in offered(note_with(read_flows(path, missing="zero", **options), "both directions"))


def test_a_country_without_flows_can_be_kept():
    path = case("isolate")
    nodes = pd.read_csv(case("isolate", "nodes.csv"))
    (isolate,) = set(nodes.country) - set(pd.read_csv(path)[KEYS].to_numpy().ravel())
    options = {"nodes": nodes, "countries": nodes.country}
    panel = follow(refusal(path, **options), "balanced", path, **options)
    frame = panel.frame()
    its = frame[(frame.exporter == isolate) | (frame.importer == isolate)]
    assert len(frame) == 56 and its.value.tolist() == [0] * 14 and its.gdp_exporter.notna().all()
    assert isolate in note_with(panel, "stay in the network")
    assert "which no table has" in refusal(path, countries=nodes.country, balanced=True)


@pytest.mark.parametrize("sum_repeats", [False, True])
def test_exports_and_imports_are_not_summed(sum_repeats):
    path = case("mirror-summed")
    table = pd.read_csv(path)
    for exporter, importer, code in (("reporterISO", "partnerISO", "X"), ("partnerISO", "reporterISO", "M")):
        options = {"exporter_column": exporter, "importer_column": importer, "sum_repeats": sum_repeats}
        message = refusal(path, **options)
        assert "differ in 'flowCode' ('M', 'X')" in message and f"--where flowCode={code}" in message
        assert offered(message) == {"where"}
        flows = flows_of(follow(message, "where", path, **options))
        expected = table[table.flowCode == code].set_index([exporter, importer]).value
        assert flows[flows > 0].to_dict() == expected.to_dict()


def test_na_among_three_letter_codes_is_not_namibia():
    path = case("na-among-iso3")
    message = refusal(path, sum_repeats=True)
    assert "'NA' marks a missing value (not Namibia" in message
    flows = flows_of(follow(message, "exclude", path))
    assert flows[flows > 0].to_dict() == pd.read_csv(path).dropna().set_index(KEYS).value.to_dict()


def test_the_lag_of_a_new_state_is_said_to_be_zero():
    path = case("new-state-lag")
    panel = add_lag(read_flows(path), "past", window=1)
    assert "set to 0 in years in which a country is not in the network: 'ZAF' (2011)" in panel.notes[-1]
    assert set(panel.frame(2012).query("exporter == 'ZAF'").past) == {0}
    assert "set to 0" not in add_lag(read_flows(path, balanced=True), "past").notes[-1]
    assert "set to 0" not in add_lag(read_flows(path, absent="unknown"), "past").notes[-1]
    table = pd.read_csv(path)
    longer = read_flows(pd.concat([table, table[table.year == 2012].assign(year=2013)]))
    assert "'ZAF' (2011)" in note_with(add_history(longer, "trade"), "set to 0")


def test_countries_that_never_report():
    path = case("non-reporters")
    truth = flows_of(read_flows(case("non-reporters", "all.csv")))
    reporters = set(pd.read_csv(path).exporter)
    silent = sorted(set(truth.index.levels[0]) - reporters)
    note = note_with(read_flows(path), "has no exports of 7 countries")
    assert all(country in note for country in silent) and "77 export flows are taken as true zeros" in note
    panel = follow(note, "reported_by", path)
    pd.testing.assert_series_equal(flows_of(panel), truth.mask(truth.index.isin(silent, level="exporter")))
    assert "77 export flows are unknown" in note_with(panel, "has no exports")
    assert not [note for note in read_flows(case("non-reporters", "all.csv")).notes if "has no" in note]


def test_padded_codes_are_matched_with_a_note():
    nodes = case("padded-codes", "nodes.csv")
    panel = read_flows(case("padded-codes"), nodes)
    gdp = panel.frame().groupby("exporter").gdp_exporter.first()
    assert gdp.rename(int).to_dict() == pd.read_csv(nodes).set_index("country").gdp.to_dict()
    assert "'076' is '76'" in note_with(panel, "leading zeros")


def test_months_are_summed_within_their_years():
    path = case("periods-pooled")
    message = refusal(path)
    assert "differ in 'period'" in message
    panel = follow(message, "sum_repeats", path)
    table = pd.read_csv(path)
    assert panel.years == (2013, 2014)
    for year in panel.years:
        expected = table[table.period.str.startswith(str(year))].groupby(KEYS).value.sum()
        assert flows_of(panel, year)[expected.index].tolist() == pytest.approx(expected.tolist())


def test_a_pivot_table_may_lack_a_row():
    table = pd.read_csv(case("pivot-rectangular"))
    pivot = table.pivot_table(index="exporter", columns="importer", values="value", fill_value=0)
    (lacking,) = set(pivot.columns) - set(pivot.index)
    expected = flows_of(read_flows(table))
    message = refusal(pivot)
    assert f"Only on columns: '{lacking}'" in message
    pd.testing.assert_series_equal(flows_of(follow(message, "absent", pivot, value="zero")), expected)
    pd.testing.assert_series_equal(flows_of(read_flows(pivot, missing="zero")), expected)
    unknown = flows_of(read_flows(pivot, missing="unknown"))
    assert np.array_equal(unknown.isna(), unknown.index.isin([lacking], level="exporter"))


def test_leading_zeros_tell_codes_apart():
    path = case("where-leading-zeros")
    panel = read_flows(path, where={"sitc": ["01"]}, sum_repeats=True)
    flows = flows_of(panel)
    assert flows[flows > 0].tolist() == [20] * 4 and note_with(panel, "kept 4 of 12 rows")
    assert note_with(read_flows(path, where_not={"sitc": [1, "001"]}), "kept 4 of 12 rows")
    assert "only '001', '01', '1'" in refusal(path, where={"sitc": "0001"})


@pytest.mark.parametrize("name", ["W00", "0", "All", "ZZZ"])
@pytest.mark.parametrize("keys", [KEYS, KEYS[::-1]])
def test_a_total_is_found_by_its_sums(name, keys):
    table = pd.read_csv(case("world-w00")).rename(columns=dict(zip(KEYS, keys, strict=True)))
    flows = table.replace("W00", name)
    message = refusal(flows)
    assert f"'{name}' looks like a total, not a country: for each {keys[0]} it is the sum" in message
    assert_same_frames(follow(message, "exclude", flows), read_flows(table[table[keys[1]] != "W00"]))
