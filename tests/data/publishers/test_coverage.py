"""A 0 is filled in only where the publisher would have listed the flow, and under that very code."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from censar import InputError, read_flows
from tests.support.downloads import NUMBERS, SIX, by_country, column, noted, positive, record, ring, write


def zeros(panel, name="value", year=None):
    values = column(panel, name, year)
    return set(values[values == 0].index)


def unknown(panel, name="value", year=None):
    values = column(panel, name, year)
    return set(values[values.isna()].index)


def comtrade(pairs):
    """Each reporter's exports to and imports from its partners."""
    return pd.DataFrame([record(reporter, flow, partner, 100) for reporter, partner in pairs for flow in "XM"])


TO_TWO = [(a, b) for a, b in permutations(SIX, 2) if b in ("AUS", "AUT") and (a, b) != ("CHE", "AUS")]
NOT_ASKED = {(a, b) for a, b in permutations(SIX, 2) if b not in ("AUS", "AUT")}


def test_reporters_that_are_nobodys_partner_show_a_download_of_some_partners():
    panel = read_flows(comtrade(TO_TWO))
    assert unknown(panel) == NOT_ASKED
    assert zeros(panel) == {("CHE", "AUS")}
    assert zeros(panel, "mirror") == {("AUS", "CHE")}
    assert noted(panel, "some partners only", "CHE, SLV, SVN, SWZ")


@pytest.mark.parametrize("total, is_zero", [(200, True), (202, False)])
def test_only_a_total_that_is_reached_proves_the_zeros_of_such_a_download(total, is_zero):
    rows = pd.concat([comtrade(TO_TWO), pd.DataFrame([record("SLV", "X", "World", total)])])
    assert (("SLV", "SVN") in zeros(read_flows(rows))) == is_zero


def test_the_partners_of_one_file_make_no_zeros_in_another():
    everyone = comtrade(("USA", partner) for partner in SIX)
    assert unknown(read_flows([comtrade(TO_TWO), everyone])) >= NOT_ASKED


def test_a_file_for_each_reporter_with_the_same_few_partners():
    files = [comtrade(pair for pair in TO_TWO if pair[0] == reporter) for reporter in SIX]
    assert unknown(read_flows(files)) >= NOT_ASKED


def test_one_reporter_that_is_nobodys_partner_is_named():
    panel = read_flows(comtrade(pair for pair in permutations(SIX, 2) if pair[1] != "SWZ"))
    assert zeros(panel) == {(other, "SWZ") for other in SIX[:-1]}
    assert noted(panel, "no reporter lists SWZ")


BOTH_SERBIAS = [*permutations(["AUS", "AUT", "CHE"], 2), ("AUS", 891), ("AUT", 688), (688, "AUT")]


def test_a_flow_under_an_old_code_is_no_zero_under_the_new_one():
    panel = read_flows(comtrade(BOTH_SERBIAS))
    assert unknown(panel) >= {("AUS", "SRB"), ("AUT", "SCG")}
    assert zeros(panel) >= {("CHE", "SRB"), ("CHE", "SCG")}


@pytest.mark.parametrize("old, new", [("SCG", "SRB"), ("SRB", "SCG")])
def test_joining_the_two_codes_keeps_the_flows_of_both(old, new):
    value = column(read_flows(comtrade(BOTH_SERBIAS), rename={old: new}))
    assert value[:, new].to_dict() == {"AUS": 100, "AUT": 100, "CHE": 0}
    assert value[new].to_dict() == {"AUS": 0, "AUT": 100, "CHE": 0}


def baci(pairs):
    return pd.DataFrame([(2021, NUMBERS[a], NUMBERS[b], 930200, 1.5, 2) for a, b in pairs], columns=list("tijkvq"))


def test_baci_cut_down_to_some_importers():
    panel = read_flows(baci(TO_TWO))
    assert unknown(panel) == NOT_ASKED
    assert zeros(panel) == {("CHE", "AUS")}


def test_baci_has_no_figure_for_two_countries_that_do_not_report():
    silent = {("SVN", "SWZ"), ("SWZ", "SVN"), ("SLV", "SVN")}
    table = baci(pair for pair in permutations(SIX, 2) if pair not in {*silent, ("AUS", "SWZ")})
    assert noted(read_flows(table), "neither reports", "--reporters")
    panel = read_flows(table, reporters=["AUS", "Austria", 757, "USA"])
    assert unknown(panel) == silent
    assert zeros(panel) == {("AUS", "SWZ")}
    assert column(panel)["SVN", "SLV"] == 1500


def test_reporters_are_countries_and_for_baci():
    with pytest.raises(InputError, match="'Atlantis', which is no country"):
        read_flows(baci(permutations(SIX, 2)), reporters=["AUS", "Atlantis"])
    with pytest.raises(InputError, match="is for the files of BACI"):
        read_flows(ring(SIX), reporters=["AUS"])


def sipri(pairs, year=1999):
    rows = [(supplier, recipient, year, 2.0) for supplier, recipient in pairs]
    return pd.DataFrame(rows, columns=["Supplier", "Recipient", "Delivery year", "TIV delivery values"])


def titled(path, table, suppliers="All countries", recipients="All countries"):
    title = f"Transfers of major conventional arms from {suppliers}  to {recipients} . Deals with deliveries\n"
    return write(path, title + table.to_csv(index=False))


FROM_TWO = [("France", "India"), ("France", "Greece"), ("Italy", "India"), ("Italy", "France")]
FROM_OTHERS = [("India", "Greece"), ("Greece", "Italy")]
FOUR = ["FRA", "GRC", "IND", "ITA"]
OF_OTHERS = {(a, b) for a, b in permutations(FOUR, 2) if a in ("GRC", "IND")}


def test_sipris_title_names_the_suppliers(tmp_path):
    file = titled(tmp_path / "a.csv", sipri(FROM_TWO), "France, Italy")
    panel = read_flows(file)
    assert unknown(panel) == OF_OTHERS
    assert zeros(panel) == {("FRA", "ITA"), ("ITA", "GRC")}
    assert not unknown(read_flows(file, absent="zero"))
    assert not unknown(read_flows([file, titled(tmp_path / "b.csv", sipri(FROM_OTHERS), "Greece, India")]))


def test_sipris_title_names_the_recipients(tmp_path):
    file = titled(tmp_path / "a.csv", sipri(pair[::-1] for pair in FROM_TWO), recipients="France, Italy")
    assert unknown(read_flows(file)) == {pair[::-1] for pair in OF_OTHERS}


def test_a_register_without_its_title():
    panel = read_flows(sipri(("France", name) for name in ("India", "Italy", "Greece")))
    assert not zeros(panel)
    assert noted(read_flows(sipri(FROM_TWO)), "lacks the title")


@pytest.mark.parametrize(
    "options",
    [
        {"where": {"Supplier": ["France", "Italy"]}},
        {"where_not": {"Supplier": ["India", "Greece"]}},
        {"where": {"exporter": ["FRA", "ITA"]}},
    ],
)
def test_suppliers_that_the_user_drops_get_no_zeros(options):
    panel = read_flows(sipri(FROM_TWO + FROM_OTHERS), **options)
    assert unknown(panel) == OF_OTHERS
    assert zeros(panel) == {("FRA", "ITA"), ("ITA", "GRC")}


def test_dropping_a_party_that_is_no_country_costs_no_zero():
    table = sipri([*FROM_TWO, ("NATO**", "India")])
    assert not unknown(read_flows(table, where_not={"Supplier": "NATO**"}))


def test_a_name_that_is_not_known_can_be_given_a_code():
    table = sipri([*FROM_TWO, *FROM_OTHERS, ("Italy", "Hellas")])
    assert noted(read_flows(table), "'Hellas'", "--rename")
    assert column(read_flows(table, rename={"Hellas": "GRC"}))["ITA", "GRC"] == 2


def test_a_balanced_panel_keeps_the_zeros_of_the_covered_suppliers(tmp_path):
    table = pd.concat([sipri(FROM_TWO), sipri(FROM_TWO[:1], 2000)])
    panel = read_flows(titled(tmp_path / "a.csv", table, "France, Italy"), balanced=True)
    assert unknown(panel, year=2000) == OF_OTHERS


def test_a_register_of_some_suppliers_as_a_covariate(tmp_path):
    panel = read_flows(ring([*FOUR, "USA"], [1999]), pairs=titled(tmp_path / "a.csv", sipri(FROM_TWO), "France, Italy"))
    assert {exporter for exporter, _ in unknown(panel, "tiv")} == {"GRC", "IND", "USA"}
    assert zeros(panel, "tiv") == {("FRA", "ITA"), ("ITA", "GRC"), ("FRA", "USA"), ("ITA", "USA")}


def ucdp(number, year):
    return pd.DataFrame({"gwno_loc": [number, 750], "year": year, "type_of_conflict": 3})


def atop(number, year):
    return pd.DataFrame({"mem1": [number, 220], "mem2": [350, 750], "year": year, "atopally": 1})


def beside(label, number, year, others=(), **options):
    flows = ring([label, "FRA", "GRC", "IND", *others], [year])
    return read_flows(flows, ucdp(number, year), atop(number, year), **options)


@pytest.mark.parametrize(
    "label, number, year",
    [
        ("SRB", 345, 1999),
        ("Serbia", 345, 1999),
        ("YUG", 345, 1999),
        ("SCG", 345, 2007),
        ("SRB", 345, 2007),
        ("RUS", 365, 1990),
        ("SUN", 365, 1992),
        ("VNM", 816, 1970),
    ],
)
def test_a_state_keeps_its_rows_under_each_of_its_codes(label, number, year):
    panel = beside(label, number, year)
    assert by_country(panel, "conflict") == {label: 1, "FRA": 0, "GRC": 0, "IND": 1}
    assert set(positive(panel, "atopally")) == {(label, "GRC"), ("GRC", label), ("FRA", "IND"), ("IND", "FRA")}
    assert not unknown(panel, "atopally")


@pytest.mark.parametrize("label, number, year", [("CZE", 315, 1990), ("CSK", 316, 1995), ("MNE", 345, 1999)])
def test_other_successors_and_predecessors_are_missing(label, number, year):
    panel = beside(label, number, year)
    assert np.isnan(by_country(panel, "conflict")[label])
    assert unknown(panel, "atopally") == {pair for pair in column(panel).index if label in pair}
    assert noted(panel, f"{label} ({year})", "missing, not 0")


def test_following_the_advice_to_rename_gives_the_rows():
    panel = beside("CZE", 315, 1990, rename={"CSK": "CZE"})
    assert by_country(panel, "conflict")["CZE"] == 1
    assert column(panel, "atopally")["CZE", "GRC"] == 1


def test_a_successor_beside_its_predecessor_has_its_own_zeros():
    assert by_country(beside("UKR", 365, 1990, ["SUN"]), "conflict")["UKR"] == 0


@pytest.mark.parametrize("old, new", [("SCG", "SRB"), ("SRB", "SCG"), ("SRB", "Belgrade")])
def test_after_renaming_a_filled_zero_does_not_beat_a_conflict(old, new):
    assert by_country(beside("SRB", 345, 1999, rename={old: new}), "conflict")[new] == 1


def test_swapped_labels_keep_their_conflicts():
    panel = beside("SRB", 345, 1999, rename={"IND": "FRA", "FRA": "IND"})
    assert by_country(panel, "conflict") == {"SRB": 1, "FRA": 1, "GRC": 0, "IND": 0}


def test_sipris_serbia_serves_serbia_and_montenegro():
    panel = read_flows(ring([*FOUR, "SCG"], [1999]), pairs=sipri([*FROM_TWO, ("Serbia", "India")]))
    assert column(panel, "tiv")["SCG"].to_dict() == {"FRA": 0, "GRC": 0, "IND": 2, "ITA": 0}


def test_a_label_that_is_no_known_country_gets_no_zeros():
    panel = read_flows(ring([*FOUR, "Russian Fed"], [1999]), pairs=atop(365, 1999))
    assert unknown(panel, "atopally") == {pair for pair in column(panel).index if "Russian Fed" in pair}


def test_a_year_that_was_cut_out_has_no_alliances_to_go_by():
    panel = read_flows(ring(FOUR, [1999, 2000]), pairs=pd.concat([atop(325, 1999), atop(325, 2001)]))
    assert not unknown(panel, "atopally", 1999)
    assert column(panel, "atopally", 2000).isna().all()


def test_conflicts_of_one_region_are_noted():
    assert noted(read_flows(ring(FOUR, [1999]), ucdp(770, 1999).assign(region=3)), "one region only")


def test_no_real_flow_becomes_a_zero_when_a_real_download_is_cut_to_some_partners(shared):
    table = pd.read_csv(shared / "data/publishers/comtrade/legacy_bulk_hs44_1994.csv")
    part = read_flows(table[table["Partner ISO"].isin(["CHN", "DEU", "JPN", "USA"])])
    assert zeros(part)
    assert zeros(part).isdisjoint(positive(read_flows(table)))
